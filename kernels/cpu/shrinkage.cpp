// The Python face of the shrinkage. The blocks of one tiling are disjoint, so threads share them out freely.
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/string.h>

#include <algorithm>
#include <array>
#include <cstdint>

#include "binding.h"
#include "blocks.h"
#include "pool.h"

namespace gputv {
namespace {

using namespace shrinkage;
using Given = nb::ndarray<const float, nb::ndim<1 + AXES>, nb::c_contig, nb::device::cpu>;
using Sums = nb::ndarray<float, nb::ndim<2 + AXES>, nb::c_contig, nb::device::cpu>;
using Numbers = nb::ndarray<const float, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Sides = std::array<int, AXES>;

constexpr std::size_t ALIGNMENT = 64;
constexpr long long VALUES_IN_A_TASK = 1 << 14;

template <class T>
BlockKernels<T> kernels_for(const std::string& instructions) {
  RETURN_FOR_INSTRUCTIONS(instructions, block_kernels)
}

void shrink(const std::string& instructions, Given noisy, Given pilot, Numbers numbers, Sums sums, Sides sides,
            Sides shift, int threads) {
  const BlockKernels<float> kernels = kernels_for<float>(instructions);
  Tiling t{noisy.data(), pilot.data(), numbers.data(), sums.data(), sums.data() + noisy.size(), {}, {}, 1, {}, {}, 0, 1};
  require(sums.shape(0) == 2 && noisy.size() > 0 && noisy.shape(0) <= MOST_CHANNELS, "wrong number of channels");
  for (int a = 0; a <= AXES; ++a)
    require(pilot.shape(a) == noisy.shape(a) && sums.shape(a + 1) == noisy.shape(a), "the arrays differ in shape");
  long long blocks = 1;
  for (int a = 0; a < AXES; ++a) {
    const int side = t.sides[a] = sides[a];
    require(0 < side && side <= LONGEST_SIDE && !(side & (side - 1)), "a side must be a small power of two");
    require(0 <= shift[a] && shift[a] < side, "a shift must be within a block");
    t.shift[a] = shift[a], t.size *= side, t.pixels *= t.shape[a] = noisy.shape(a + 1);
    blocks *= t.counts[a] = (t.shape[a] + shift[a] + side - 1) / side;
  }
  t.channels = int(noisy.shape(0));
  const std::size_t bytes = t.channels * (UNITS * sizeof(Unit) + HINGES * sizeof(Hinge) + t.size * sizeof(Frequency));
  require(t.size <= LARGEST && numbers.nbytes() == bytes, "the numbers are not those of these blocks");

  nb::gil_scoped_release released;
  const long long each = kernels.lanes * std::max<long long>(VALUES_IN_A_TASK / (kernels.lanes * t.size), 1);
  in_parallel((blocks + each - 1) / each, threads, [&](std::size_t task) {
    [[maybe_unused]] const FlushSubnormals flush;
    char* memory = thread_memory(SCRATCH_SIZE * kernels.lanes * sizeof(float) + ALIGNMENT);
    memory += ALIGNMENT - reinterpret_cast<std::uintptr_t>(memory) % ALIGNMENT;
    const long long end = std::min<long long>((task + 1) * each, blocks);
    for (long long first = task * each; first < end; first += kernels.lanes)
      kernels.shrink(t, first, int(std::min<long long>(end - first, kernels.lanes)), reinterpret_cast<float*>(memory));
  });
}

}  // namespace

void bind_shrinkage(nb::module_& module) {
  const auto exact = nb::arg().noconvert();
  module.def("shrink", &shrink, nb::arg(), exact, exact, exact, exact, nb::arg(), nb::arg(), nb::arg());
}

}  // namespace gputv
