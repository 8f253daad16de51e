// The sum, the least and the greatest of each row of an array. CuPy's own reductions compile CUB for many
// seconds, or else run a whole row in one block.
#include "block.cuh"

namespace gputv {

// Mirrored by gputv/_backends/device/tally.py.
template <class T>
struct Rows {
  const T* sources[3];  // of each of the three
  const T* factors;  // if not null, they multiply the terms of the sum
  double* out;  // (3, rows, blocks)
  Index length, blocks;  // of a row
};

// A NaN wins.
struct Tallied {
  PIXEL double operator()(int which, double a, double b) const {
    return which == 0 ? a + b : a != a ? a : which == 1 ? least(a, b) : most(a, b);
  }
};

template <class T>
__global__ void __launch_bounds__(256) tally(const Rows<T> rows) {
  __shared__ double cells[3 * 256], result[3];
  const Index start = blockIdx.x / rows.blocks * rows.length;
  double own[3] = {0, double(rows.sources[1][start]), double(rows.sources[2][start])};
  for (Index i = blockIdx.x % rows.blocks * 256 + threadIdx.x; i < rows.length; i += rows.blocks * 256) {
    own[0] += double(rows.sources[0][start + i]) * (rows.factors ? double(rows.factors[start + i]) : 1);
    UNROLL for (int which = 1; which < 3; ++which)
      own[which] = Tallied{}(which, own[which], double(rows.sources[which][start + i]));
  }
  combine_block<256, 3>(own, cells, result, Tallied{});
  __syncthreads();
  if (threadIdx.x < 3) rows.out[Index(threadIdx.x) * gridDim.x + blockIdx.x] = result[threadIdx.x];
}

}  // namespace gputv
