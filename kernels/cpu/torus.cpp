// The Python face of the transforms. Every array is checked here, before a pointer is taken.
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstdint>
#include <vector>

#include "binding.h"
#include "pool.h"
#include "spectra.h"

namespace gputv {
namespace {

template <class T>
SpectrumKernels<T> kernels_for(const std::string& instructions) {
  RETURN_FOR_INSTRUCTIONS(instructions, spectrum_kernels)
}

// The tables behind a LinePlan.
template <class T>
class Axis {
 public:
  explicit Axis(int size) : size_(size) {
    require(size > 0, "a period must be positive");
    int rest = size;
    for (const int radix : {5, 3, 4, 2})
      for (; rest % radix == 0; rest /= radix) radices_.push_back(radix);
    require(rest == 1, "a period must have no prime factor above 5");
    for (int k = 0; k < size; ++k) {
      const double angle = -6.283185307179586476925 * (2 * k > size ? k - size : k) / size;
      roots_.push_back(T(std::cos(angle))), roots_.push_back(T(std::sin(angle)));
      int place = 0, digits = k, length = size;
      for (const int radix : radices_) place += digits % radix * (length /= radix), digits /= radix;
      place_.push_back(place);
    }
  }

  LinePlan<T> plan() const { return {size_, radices_.data(), place_.data(), roots_.data()}; }

 private:
  int size_;
  std::vector<int> radices_, place_;
  std::vector<T> roots_;
};

// Three axes, of which the first has length 1 for an image. Fields and spectra have a channel axis before them.
template <class T>
class Torus {
  template <class Item, int AXES>
  using Array = nb::ndarray<Item, nb::ndim<AXES>, nb::c_contig, nb::device::cpu>;
  using Spectrum = Array<std::complex<T>, 4>;
  using Gain = Array<const std::complex<T>, 3>;
  using Symbol = Array<const T, 3>;
  using Parts = std::tuple<Gain, Symbol, Spectrum, Spectrum>;  // of an Equation
  using Blend = std::tuple<Symbol, Spectrum, T, T>;            // the rest of a Settling
  using Place = std::tuple<int, int, Array<T, 4>, Array<const long long, 2>>;  // a band's axis, start, inverses and pairs

 public:
  Torus(const std::string& instructions, std::array<int, 3> period, int threads)
      : kernels_(kernels_for<T>(instructions)), axes_{Axis<T>(period[0]), Axis<T>(period[1]), Axis<T>(period[2])},
        period_{period[0], period[1], period[2]}, shape_{period[0], period[1], period[2] / 2 + 1},
        size_(shape_[0] * shape_[1] * shape_[2]), threads_(std::max(threads, 1)) {}

  void forward(Array<const T, 4> field, Spectrum spectrum, T factor) const {
    check(field, spectrum);
    nb::gil_scoped_release released;
    for (Index c = 0; c < Index(field.shape(0)); ++c) {
      const RealRows<T> rows = rows_of(field, spectrum, c, factor);
      each(kernels_.forward_rows, rows, bundles(rows.count, 2));
      for (const int axis : {1, 0}) along(axis, rows, false);
    }
  }

  void inverse(Spectrum spectrum, Array<T, 4> field) const {
    check(field, spectrum);
    nb::gil_scoped_release released;
    for (Index c = 0; c < Index(field.shape(0)); ++c) {
      const RealRows<T> rows = rows_of(field, spectrum, c, T(1.0 / period_[0] / period_[1] / period_[2]));
      for (const int axis : {0, 1}) along(axis, rows, true);
      each(kernels_.inverse_rows, rows, bundles(rows.count, 2));
    }
  }

  int lanes() const { return kernels_.lanes; }

  Index band_bundles(int axis, Index pairs) const {
    require(0 <= axis && axis < 3, "a band needs an axis");
    return axis == 2 ? bundles(pairs) : axis ? shape_[0] * bundles(shape_[2]) : bundles(shape_[1] * shape_[2]);
  }

  void invert_band(Symbol leak, const Place& place, T damping) const {
    require(is_spectrum(leak), "a spectrum has the wrong shape");
    Band<T> band = band_at(place);
    band.settling.equation.leak = leak.data(), band.damping = damping;
    nb::gil_scoped_release released;
    each(kernels_.invert_band, band, std::get<2>(place).shape(0));
  }

  void fill_band(const Parts& parts, Spectrum changed, const Place& place, const std::optional<Blend>& blend) const {
    Band<T> band = band_at(place);
    const Index channels = checked(parts, blend);
    require(is_spectrum(changed) && Index(changed.shape(0)) == channels, "a spectrum has the wrong shape");
    require(!(blend && band.pairs), "a band across the last axis cannot settle");
    nb::gil_scoped_release released;
    for (Index c = 0; c < channels; ++c) {
      band.settling = settling(parts, blend, c), band.changed = channel(changed, c);
      each(band.pairs ? kernels_.last_band : kernels_.band, band, std::get<2>(place).shape(0));
    }
  }

  void settle(const Parts& parts, const Blend& rest) const {
    const std::optional<Blend> blend = rest;
    const Index channels = checked(parts, blend);
    nb::gil_scoped_release released;
    for (Index c = 0; c < channels; ++c) {
      const Settling<T> task = settling(parts, blend, c);
      shared(size_, [&](Index begin, Index end) { kernels_.settle(task, begin, end); });
    }
  }

 private:
  Band<T> band_at(const Place& place) const {
    const auto& [axis, start, inverses, pairs] = place;
    const Index width = inverses.shape(1), rows = size_ / shape_[2];
    require(Index(inverses.shape(0)) == band_bundles(axis, pairs.shape(0)) && Index(inverses.shape(2)) == width &&
                int(inverses.shape(3)) == kernels_.lanes,
            "a band needs a square matrix for each line");
    require(0 < start && start + width <= period_[axis], "a band must lie between the image and the end of its axis");
    require(pairs.shape(1) == 2 && std::all_of(pairs.data(), pairs.data() + pairs.size(),
                                               [rows](long long row) { return 0 <= row && row < rows; }),
            "a band's rows must be pairs within the spectrum");
    return {axes_[axis].plan(), inverses.data(), start, int(width), axis ? shape_[0] : 1,
            axis ? shape_[2] : shape_[1] * shape_[2], axis == 2 ? pairs.data() : nullptr, Index(pairs.shape(0))};
  }

  template <class Any>
  bool is_spectrum(const Any& array) const {
    const std::size_t first = array.ndim() - 3;
    const bool aligned = reinterpret_cast<std::uintptr_t>(array.data()) % sizeof(T) == 0;
    return aligned && std::equal(shape_.begin(), shape_.end(), array.shape_ptr() + first);
  }

  template <class Field>
  void check(const Field& field, const Spectrum& spectrum) const {
    require(is_spectrum(spectrum) && field.shape(0) == spectrum.shape(0), "a spectrum has the wrong shape");
    for (int a = 0; a < 3; ++a)
      require(field.shape(a + 1) > 0 && Index(field.shape(a + 1)) <= period_[a], "a field must fit on the torus");
  }

  // Returns their channels.
  Index checked(const Parts& parts, const std::optional<Blend>& blend) const {
    const auto& [gain, leak, residual, target] = parts;
    bool fits = is_spectrum(gain) && is_spectrum(leak) && is_spectrum(residual) && is_spectrum(target);
    if (blend) {
      const auto& [inverse, out, kept, added] = *blend;
      fits = fits && is_spectrum(inverse) && is_spectrum(out) && out.shape(0) == residual.shape(0);
    }
    require(fits && target.shape(0) == residual.shape(0), "a spectrum has the wrong shape");
    return residual.shape(0);
  }

  T* channel(const Spectrum& spectrum, Index c) const { return reinterpret_cast<T*>(spectrum.data() + c * size_); }

  Settling<T> settling(const Parts& parts, const std::optional<Blend>& blend, Index c) const {
    const auto& [gain, leak, residual, target] = parts;
    const Equation<T> equation{reinterpret_cast<const T*>(gain.data()), leak.data(), channel(residual, c), channel(target, c)};
    if (!blend) return {equation};
    const auto& [inverse, out, kept, added] = *blend;
    return {equation, inverse.data(), channel(out, c), kept, added};
  }

  template <class Field>
  RealRows<T> rows_of(const Field& field, const Spectrum& spectrum, Index c, T factor) const {
    const Index height = field.shape(2), count = field.shape(1) * height, width = field.shape(3);
    T* rows = const_cast<T*>(field.data()) + c * count * width;
    return {axes_[2].plan(), rows, channel(spectrum, c), count, width, height, period_[1], factor};
  }

  // Slices that the field does not reach are left out.
  void along(int axis, const RealRows<T>& rows, bool inverse) const {
    if (period_[axis] == 1) return;
    const Index slices = rows.count / rows.field_height, stride = axis ? shape_[2] : shape_[1] * shape_[2];
    const Lines<T> lines{axes_[axis].plan(), rows.spectrum, axis ? slices : 1, stride, axis ? rows.field_height : slices, inverse};
    each(kernels_.lines, lines, lines.slabs * bundles(stride));
  }

  Index bundles(Index lines, int per_lane = 1) const { return (lines - 1) / (kernels_.lanes * per_lane) + 1; }

  // Calls work(begin, end) on runs that cover `count`, four for each thread that the size pays for.
  template <class Work>
  void shared(Index count, Work work) const {
    const int threads = int(std::min<Index>(threads_, 1 + size_ / (1 << 13)));
    const Index runs = std::min<Index>(count, threads > 1 ? 4 * threads : 1);
    in_parallel(runs, threads, [&](std::size_t i) {
      [[maybe_unused]] const FlushSubnormals flush;
      work(count * Index(i) / runs, count * Index(i + 1) / runs);
    });
  }

  template <class Task>
  void each(void (*kernel)(const Task&, Index, T*), const Task& task, Index count) const {
    shared(count, [&](Index begin, Index end) {
      thread_local std::vector<T> kept;
      const std::size_t size = (SCRATCH_LINES * (task.plan.size + 2) + 1) * 2 * kernels_.lanes + 64;
      if (kept.size() < size || kept.size() > std::max<std::size_t>(size, 1 << 22)) std::vector<T>(size).swap(kept);
      T* scratch = kept.data() + (64 - reinterpret_cast<std::uintptr_t>(kept.data()) % 64) / sizeof(T);
      for (Index bundle = begin; bundle < end; ++bundle) kernel(task, bundle, scratch);
    });
  }

  const SpectrumKernels<T> kernels_;
  const std::array<Axis<T>, 3> axes_;
  const std::array<Index, 3> period_, shape_;
  const Index size_;
  const int threads_;
};

template <class T>
void bind(nb::module_& module, const char* name) {
  // A converted copy would take the result in place of the caller's array.
  const auto exact = [] { return nb::arg().noconvert(); };
  nb::class_<Torus<T>>(module, name)
      .def(nb::init<const std::string&, std::array<int, 3>, int>())
      .def("forward", &Torus<T>::forward, exact(), exact(), nb::arg())
      .def("inverse", &Torus<T>::inverse, exact(), exact())
      .def_prop_ro("lanes", &Torus<T>::lanes)
      .def("band_bundles", &Torus<T>::band_bundles)
      .def("invert_band", &Torus<T>::invert_band, exact(), exact(), nb::arg())
      .def("fill_band", &Torus<T>::fill_band, exact(), exact(), exact(), exact().none())
      .def("settle", &Torus<T>::settle, exact(), exact());
}

}  // namespace

void bind_torus(nb::module_& module) {
  bind<float>(module, "Torus32");
  bind<double>(module, "Torus64");
}

}  // namespace gputv
