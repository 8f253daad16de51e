// Shrinkage in cosine blocks, with a block of threads for each. Those of one tiling are disjoint, so no atomics
// are needed.
#include "../pixel/shrinkage.h"
#include "block.cuh"

namespace gputv::shrinkage {

struct Threads {
  static constexpr int SIZE = 64;
  float* cells;  // shared, with one for each

  PIXEL int first() const { return threadIdx.x; }
  PIXEL void sync() const { __syncthreads(); }
  // In a fixed order, so that it is repeatable.
  PIXEL float sum(float own) const {
    sync();
    cells[first()] = own;
    sync();
    float all = 0;
    for (int i = 0; i < SIZE; ++i) all += cells[i];
    return all;
  }
  static PIXEL float root(float value) { return sqrtf(value); }
  static PIXEL float bits(float value) { return float(__float_as_int(value)); }
};

// Where a block's pixel is in the image, or its mirror image is.
PIXEL Index place_of(const Tiling& tiling, const Index* corner, int pixel, bool& real) {
  Index place = 0, stride = 1;
  real = true;
  UNROLL for (int a = AXES - 1; a >= 0; --a) {
    const Index at = corner[a] + (pixel & (tiling.sides[a] - 1));
    place += stride * tiling.mirrored(a, at), real &= tiling.holds(a, at);
    stride *= tiling.shape[a], pixel /= tiling.sides[a];
  }
  return place;
}

// ROOM is at least the blocks' `work_size`.
template <int ROOM>
__global__ void __launch_bounds__(Threads::SIZE) shrink(const Tiling tiling) {
  __shared__ float work[ROOM], cells[Threads::SIZE];
  const Block<float, Threads> block{tiling, work, {cells}};
  Index corner[AXES];
  bool real;
  tiling.corner(blockIdx.x, corner);
  for (int i = threadIdx.x; i < tiling.size; i += Threads::SIZE) {
    const Index place = place_of(tiling, corner, i, real);
    for (int c = 0; c < tiling.channels; ++c) {
      block.pilot(c)[i] = tiling.pilot[c * tiling.pixels + place];
      block.residual(c)[i] = tiling.noisy[c * tiling.pixels + place];
    }
  }
  block.run([&](int c, const float* change, float weight) {
    for (int i = threadIdx.x; i < tiling.size; i += Threads::SIZE) {
      const Index place = c * tiling.pixels + place_of(tiling, corner, i, real);
      const float share = weight * tiling.frequencies(c)[i].window;
      if (real) tiling.changes[place] += share * change[i], tiling.weights[place] += share;
    }
  });
}

}  // namespace gputv::shrinkage
