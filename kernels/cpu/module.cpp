// The Python face of the CPU kernels. Every array is checked here, before a pointer is taken.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "binding.h"
#include "wavefront.h"

namespace gputv {
namespace {

template <class T>
RowKernels<T> row_kernels(const std::string& instructions) {
  RETURN_FOR_INSTRUCTIONS(instructions, kernels)
}

using Pair = std::pair<int, int>;
using FieldSpec = std::tuple<int, bool, bool>;  // parts, load, store
// Its name, the names of its arguments, its fields, its lag and its margin.
using StageSpec = std::tuple<std::string, std::string, std::vector<int>, int, Pair>;
// The channels and the sides, the spacing, and where totals are taken.
using Geometry = std::tuple<std::vector<Index>, std::vector<double>, std::vector<std::pair<Index, Index>>>;

// A list of stages with its schedule, ready to run on any image.
template <class T>
class Program {
  using ReadOnly = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;
  using Table = nb::ndarray<const T, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

 public:
  Program(const std::string& instructions, int axes, int order, std::vector<FieldSpec> fields,
          const std::vector<StageSpec>& stages, Pair halo)
      : fields_(std::move(fields)) {
    require(2 <= axes && axes <= 4 && (order == 1 || order == 2), "unsupported axes or order");
    require(halo.first >= 0 && halo.second >= 0, "a halo cannot be negative");
    pass_.kernels = row_kernels<T>(instructions);
    pass_.axes = axes;
    pass_.halo = {halo.first, halo.second};
    for (const auto& [parts, load, store] : fields_) {
      require(parts > 0, "a field needs a component");
      offsets_.push_back(pass_.components * 2 * HALF<T>);
      pass_.components += parts;
    }
    for (const auto& [name, names, slots, lag, margin] : stages) {
      Step<T> step{pass_.kernels.find(name.c_str(), axes, order), {}, lag, {margin.first, margin.second}, 1};
      require(step.stage.run && slots.size() <= SLOTS && lag >= 0, "unknown stage");
      if (!names_match(names.c_str(), step.stage.field_names, step.stage.value_names))
        throw std::invalid_argument(name + " was compiled with the arguments (" + step.stage.field_names + "; " +
                                    step.stage.value_names + "), not (" + names + "); run pip install again");
      for (std::size_t i = 0; i < SLOTS; ++i) {
        const bool bound = step.binding.bound[i] = i < slots.size() && slots[i] >= 0;
        // An unbound slot points at the first plane of the ring, which must then have enough.
        const Index parts = bound ? std::get<0>(fields_.at(slots[i])) : pass_.components;
        require(parts >= step.stage.parts[i], "a field has too few components for its stage");
        step.binding.slot[i] = bound ? offsets_[slots[i]] : 0;
      }
      pass_.steps.push_back(step);
    }
  }

  // `values` has a tuple for each stage. The totals come as a flat list.
  auto run(nb::list arrays, nb::list values, const Geometry& geometry, int threads, bool mixed) const {
    require(values.size() == pass_.steps.size(), "wrong number of arguments");
    std::vector<T> table(values.size() * VALUES);
    for (std::size_t i = 0; i < values.size(); ++i) {
      const auto scalars = nb::cast<nb::tuple>(values[i]);
      require(scalars.size() <= VALUES, "too many values for a stage");
      for (std::size_t j = 0; j < scalars.size(); ++j) table[i * VALUES + j] = T(nb::cast<double>(scalars[j]));
    }
    std::vector<int> places(table.size());
    std::iota(places.begin(), places.end(), 0);
    Pass<T> pass = pass_;
    pass.values = table.data(), pass.places = places.data(), pass.items = 1;
    return run_on(pass, arrays, geometry, {threads, mixed}, false);
  }

  // Fields have a leading axis of items, and `values` a row for each. A stage runs on the first so many, and has a
  // list of the places of its values in a row.
  auto run_batch(nb::list arrays, Table values, const std::vector<std::vector<int>>& own, const std::vector<Index>& counts,
                 const Geometry& geometry, int threads, bool mixed) const {
    Pass<T> pass = pass_;
    require(own.size() == pass.steps.size() && counts.size() == own.size() && values.size() > 0, "wrong number of arguments");
    std::vector<int> places(own.size() * VALUES);
    for (std::size_t i = 0; i < own.size(); ++i) {
      require(own[i].size() <= VALUES, "too many values for a stage");
      std::copy(own[i].begin(), own[i].end(), &places[i * VALUES]);
    }
    for (const int place : places) require(0 <= place && place < Index(values.shape(1)), "a value is not in the table");
    pass.values = values.data(), pass.places = places.data(), pass.items = values.shape(0), pass.row_length = values.shape(1);
    for (std::size_t i = 0; i < counts.size(); ++i) pass.steps[i].items = counts[i];
    return run_on(pass, arrays, geometry, {threads, mixed}, true);
  }

 private:
  std::vector<double> run_on(Pass<T>& pass, nb::list arrays, const Geometry& geometry, Workers workers, bool batch) const {
    const auto& [shape, spacing, counted] = geometry;
    const std::size_t axes = pass.axes;
    require(shape.size() == axes + 1 && spacing.size() == axes && counted.size() == axes, "wrong number of axes");
    require(*std::min_element(shape.begin(), shape.end()) > 0 && workers.threads > 0, "sizes must be positive");
    require(arrays.size() == fields_.size(), "wrong number of arguments");
    pass.channels = shape[0];
    pass.shape = {1, 1, 1};
    pass.counted = {{0, 0, 0}, {1, 1, 1}};
    const std::size_t framed = axes == 4;
    pass.frames = framed ? Frames{int(shape[1]), int(counted[0].first), int(counted[0].second)} : Frames{1, 0, 1};
    for (std::size_t a = 0; a < axes; ++a) pass.inverse_spacing[a] = T(1 / spacing[a]);
    for (std::size_t a = framed; a < axes; ++a) {
      const std::size_t place = a + 1 == axes ? 2 : a - framed;
      pass.shape[place] = shape[a + 1];
      std::tie(pass.counted.begin[place], pass.counted.end[place]) = counted[a];
    }
    std::vector<ReadOnly> held;
    for (std::size_t i = 0; i < fields_.size(); ++i) {
      const auto [parts, load, store] = fields_[i];
      if (!load && !store) continue;
      const ReadOnly& array = held.emplace_back(checked(arrays[i], batch ? pass.items : 0, parts, shape, store));
      const Index pixels = pass.shape[0] * pass.shape[1] * pass.shape[2], layers = shape[0] * pass.frames.count;
      const Index item = array.shape(batch) * layers * pixels;
      T* plane = const_cast<T*>(array.data());
      for (int part = 0; part < parts; ++part)
        for (Index layer = 0; layer < layers; ++layer, plane += pixels)
          pass.planes.push_back({plane, item, offsets_[i] + part * 2 * HALF<T>, layer, load, store});
    }
    nb::gil_scoped_release released;
    return run_pass(pass, workers);
  }

  static ReadOnly checked(nb::handle object, Index items, int parts, const std::vector<Index>& shape, bool written) {
    ReadOnly array;
    nb::ndarray<T, nb::c_contig, nb::device::cpu> writable;
    require(nb::try_cast(object, array, false) && array.is_valid(), "a field must be a contiguous array of the working dtype");
    require(!written || nb::try_cast(object, writable, false), "a field that is written must be writable");
    require(reinterpret_cast<std::uintptr_t>(array.data()) % sizeof(T) == 0, "a field must be aligned");
    const std::size_t first = items > 0;
    bool fits = array.ndim() == first + 1 + shape.size() && Index(array.shape(0)) >= items && Index(array.shape(first)) >= parts;
    for (std::size_t a = 0; fits && a < shape.size(); ++a) fits = Index(array.shape(first + 1 + a)) == shape[a];
    require(fits, "a field has the wrong shape");
    return array;
  }

  std::vector<FieldSpec> fields_;
  std::vector<Index> offsets_;
  Pass<T> pass_{};
};

template <class T>
void bind(nb::module_& module, const char* name) {
  nb::class_<Program<T>>(module, name)
      .def(nb::init<const std::string&, int, int, std::vector<FieldSpec>, const std::vector<StageSpec>&, Pair>())
      .def("run", &Program<T>::run)
      .def("run_batch", &Program<T>::run_batch);
}

}  // namespace
}  // namespace gputv

NB_MODULE(_native, module) {
  // Python caches programs for the life of the process.
  nb::set_leak_warnings(false);
  gputv::bind<float>(module, "Program32");
  gputv::bind<double>(module, "Program64");
  gputv::bind_line(module);
  gputv::bind_shrinkage(module);
  gputv::bind_torus(module);
  module.attr("BEST_INSTRUCTIONS") = gputv::SUPPORTED.avx512 ? "avx512" : gputv::SUPPORTED.avx2 ? "avx2" : "baseline";
  module.attr("VECTORISED") = gputv::baseline::kernels<float>().lanes > 1;
}
