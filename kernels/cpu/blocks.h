// The contract between the shrinkage's Python face and its vectorised loop.
#pragma once
#include "../pixel/shrinkage.h"

namespace gputv {

// What one instruction set provides. Only float is compiled.
template <class T>
struct BlockKernels {
  int lanes;
  // Takes up to `lanes` blocks, from `first` on. The scratch is aligned, and has SCRATCH_SIZE values for each lane.
  void (*shrink)(const shrinkage::Tiling&, long long first, int count, T* scratch);
};

constexpr int SCRATCH_SIZE = shrinkage::work_size(shrinkage::MOST_CHANNELS, shrinkage::LARGEST) + 2 * shrinkage::LARGEST;

namespace baseline {
template <class T> BlockKernels<T> block_kernels();
}
namespace avx2 {
template <class T> BlockKernels<T> block_kernels();
}
namespace avx512 {
template <class T> BlockKernels<T> block_kernels();
}

}  // namespace gputv
