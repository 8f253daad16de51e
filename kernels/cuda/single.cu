// One stage over the whole image, in global memory.
#include "site.cuh"

namespace gputv {

template <class T>
struct NoChip {
  static constexpr int CHANNELS = 0;  // known only at run time
  T* unused;
  static PIXEL constexpr int plane(int) { return GLOBAL; }
  PIXEL T& at(int, int, int, Offset) const { return *unused; }
};

constexpr int WARP = 32, WARPS = THREADS / WARP;

// A block takes patches of WARPS rows by WARP columns in turn, so any grid size covers any image. With a
// fixed grid size, every sum has a fixed order.
// One block to a multiprocessor is enough, if a stage needs the registers.
template <class T, class Stage>
__global__ void __launch_bounds__(THREADS, 1) single(const Launch<T, 1> launch) {
  constexpr int D = Stage::AXES, STRIDE = Stage::ONE_COLOUR ? 2 : 1;
  using Pixel = Site<T, Stage, Launch<T, 1>, NoChip<T>>;
  Pixel site{launch, launch.steps[0], {}, 0, {}, {}, {}};
  const Index width = launch.shape[D - 1], rows = launch.plane / width;
  const Index across = (width + STRIDE * WARP - 1) / (STRIDE * WARP);
  for (Index patch = blockIdx.x; patch < across * ((rows + WARPS - 1) / WARPS); patch += gridDim.x) {
    const Index row = patch / across * WARPS + threadIdx.x / WARP;
    Index at[3] = {D == 2 ? row : row / launch.shape[1], D == 2 ? 0 : row % launch.shape[1], 0};
    const Index parity = Stage::ONE_COLOUR ? (at[0] + at[1] + int(site.value(0))) & 1 : 0;
    at[D - 1] = STRIDE * (patch % across * WARP + threadIdx.x % WARP) + parity;
    bool wanted = row < rows && at[D - 1] < width;
    if constexpr (Stage::REPORTS != Totals::none) {
      UNROLL for (int a = 0; a < D; ++a)
        wanted = wanted && launch.counted_begin[a] <= at[a] && at[a] < launch.counted_end[a];
    }
    if (!wanted) continue;
    site.move_to(at);
    run_stage<Stage>(site);
  }
  if constexpr (Stage::REPORTS != Totals::none) {
    __shared__ double tree[TOTALS][THREADS];
    const int own = threadIdx.x;
    UNROLL for (int i = 0; i < TOTALS; ++i) tree[i][own] = site.totals[i];
    for (int half = THREADS / 2; half > 0; half /= 2) {
      __syncthreads();
      if (own >= half) continue;
      UNROLL for (int i = 0; i < TOTALS; ++i) tree[i][own] = Pixel::combined(tree[i][own], tree[i][own + half]);
    }
    if (own == 0) {
      UNROLL for (int i = 0; i < TOTALS; ++i) launch.totals[Index(blockIdx.x) * TOTALS + i] = tree[i][0];
    }
  }
}

}  // namespace gputv
