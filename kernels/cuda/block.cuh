// What all the CUDA kernels share.
#pragma once
#include "../pixel/arithmetic.h"

#ifndef DYNAMIC_SHARED  // the launch must ask for `count` values
#define DYNAMIC_SHARED(T, name, count) extern __shared__ __align__(16) T name[]
#endif

namespace gputv {

using Index = long long;

constexpr int WARP = 32;

// Combines every thread's `own` in a fixed order, so that sums are repeatable. `cells` is shared memory for
// COUNT times THREADS numbers. `combine` gets the index of the total, and two numbers.
template <int THREADS, int COUNT, class Combine>
PIXEL void combine_block(const double* own, double* cells, double* out, Combine combine) {
  const int thread = threadIdx.x, total = thread / WARP;
  UNROLL for (int i = 0; i < COUNT; ++i) cells[i * THREADS + thread] = own[i];
  __syncthreads();
  double* const column = cells + total * THREADS + thread % WARP;
  if (total < COUNT) {
    for (int i = WARP; i < THREADS; i += WARP) *column = combine(total, *column, column[i]);
  }
  __syncthreads();
  if (total < COUNT && thread % WARP == 0) {
    double all = *column;
    for (int i = 1; i < WARP; ++i) all = combine(total, all, column[i]);
    out[total] = all;
  }
}

}  // namespace gputv
