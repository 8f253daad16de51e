// The contract between the transforms' driver and the functions that take one bundle of lines.
// gputv/_backends/fourier.py has the array form of each. Spectra are laid out as NumPy's rfftn leaves them.
#pragma once
#include <cstddef>

namespace gputv {

using Index = std::ptrdiff_t;

// For a size whose only prime factors are 2, 3 and 5.
template <class T>
struct LinePlan {
  int size;
  const int* radices;
  const int* place;  // where the transform leaves each frequency
  const T* roots;    // exp(-2 pi i k / size), as pairs
};

// Rows of a field, which fills a corner of the torus, and the same rows of its spectrum.
template <class T>
struct RealRows {
  LinePlan<T> plan;
  T *field, *spectrum;
  Index count, width;
  Index field_height, torus_height;  // rows in one slice of each
  T factor;
};

// Lines of a spectrum along an axis but the last. It has `slabs` of `plan.size` by `stride` values.
template <class T>
struct Lines {
  LinePlan<T> plan;
  T* spectrum;
  Index slabs, stride;
  Index used;  // of each line's positions: the rest are taken as zero, or are not wanted
  bool inverse;
};

// The spectra of the padding's equation. Its residual is gain * residual - leak * target.
template <class T>
struct Equation {
  const T *gain, *leak;
  T *residual, *target;
};

// With an `out`, the equation is settled.
template <class T>
struct Settling {
  Equation<T> equation;
  const T* inverse;
  T* out;
  T kept, added;
};

template <class T>
struct Band {
  LinePlan<T> plan;
  T* inverses;       // a matrix for each lane of each bundle, interleaved
  int start, width;  // half of its positions follow `start`, and the others end the axis
  Index slabs, stride;
  // Along the last axis: for each line, its row, and the row of the opposite frequency. Otherwise null.
  const long long* pairs;
  Index count;
  Settling<T> settling;
  T* changed;  // where the target goes, unless the band settles
  T damping;
};

// What one instruction set provides. A bundle has `lanes` complex lines, or twice as many real rows.
// `scratch` is aligned, and holds SCRATCH_LINES complex bundles.
template <class T>
struct SpectrumKernels {
  int lanes;
  void (*forward_rows)(const RealRows<T>&, Index bundle, T* scratch);
  void (*inverse_rows)(const RealRows<T>&, Index bundle, T* scratch);
  void (*lines)(const Lines<T>&, Index bundle, T* scratch);
  void (*invert_band)(const Band<T>&, Index bundle, T* scratch);
  void (*band)(const Band<T>&, Index bundle, T* scratch);
  void (*last_band)(const Band<T>&, Index bundle, T* scratch);
  void (*settle)(const Settling<T>&, Index begin, Index end);
};

constexpr int SCRATCH_LINES = 3;

namespace baseline {
template <class T> SpectrumKernels<T> spectrum_kernels();
}
namespace avx2 {
template <class T> SpectrumKernels<T> spectrum_kernels();
}
namespace avx512 {
template <class T> SpectrumKernels<T> spectrum_kernels();
}

}  // namespace gputv
