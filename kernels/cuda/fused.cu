// A whole 2-D iteration in one launch.
//
// A block owns a tile. The right-hand side and the new primal live only in its shared memory, where it
// computes their halos itself. It writes global memory within its tile alone, and never to a buffer that
// the launch reads, so blocks are independent.
#include "site.cuh"

namespace gputv {

// PLANES are components, each with CHANNELS images of the tile and its halo.
template <int ROWS_, int COLUMNS_, int BEHIND_, int AHEAD_, int PLANES, int CHANNELS_>
struct Tile {
  static constexpr int ROWS = ROWS_, COLUMNS = COLUMNS_, BEHIND = BEHIND_, CHANNELS = CHANNELS_;
  static constexpr int PITCH = COLUMNS + BEHIND + AHEAD_, AREA = (ROWS + BEHIND + AHEAD_) * PITCH;
  static constexpr int SIZE = PLANES * CHANNELS * AREA;
};

// A stage, how far beyond the tile it runs, and the first plane of each slot that is in shared memory.
template <class Stage_, int BEHIND_, int AHEAD_, int... Planes>
struct Step {
  using Stage = Stage_;
  static constexpr int BEHIND = BEHIND_, MARGIN = BEHIND_ + AHEAD_;

  static PIXEL constexpr int plane(int slot) {
    int found = GLOBAL, i = 0;
    ((found = i++ == slot ? Planes : found), ...);
    return found;
  }
};

template <class T, class Shape, class Part>
struct Chip {
  static constexpr int CHANNELS = Shape::CHANNELS;
  T* centre;

  static PIXEL constexpr int plane(int slot) { return Part::plane(slot); }
  PIXEL T& at(int slot, int part, int c, Offset by) const {
    return centre[((plane(slot) + part) * CHANNELS + c) * Shape::AREA + by.along[0] * Shape::PITCH + by.along[1]];
  }
};

// Consecutive threads take consecutive columns, so their global accesses coalesce.
template <int I, class T, class Shape, class Arguments, class Part, class... Later>
PIXEL void run_steps(const Arguments& launch, T* shared, Index top, Index left) {
  using Stage = typename Part::Stage;
  constexpr int STRIDE = Stage::ONE_COLOUR ? 2 : 1, COLUMNS = Shape::COLUMNS + Part::MARGIN;
  constexpr int ACROSS = (COLUMNS + STRIDE - 1) / STRIDE;
  Site<T, Stage, Arguments, Chip<T, Shape, Part>> site{launch, launch.steps[I], {}, 0, {}, {}, {}};
  for (int i = threadIdx.x; i < (Shape::ROWS + Part::MARGIN) * ACROSS; i += THREADS) {
    // Tiles start at even indices, and BEHIND shifts both axes, so local parity is global parity.
    const int row = i / ACROSS;
    const int column = STRIDE * (i % ACROSS) + (Stage::ONE_COLOUR ? (row + int(site.value(0))) & 1 : 0);
    const Index at[2] = {top + row - Part::BEHIND, left + column - Part::BEHIND};
    if (column >= COLUMNS || at[0] < 0 || at[1] < 0 || at[0] >= launch.shape[0] || at[1] >= launch.shape[1]) continue;
    constexpr int INSET = Shape::BEHIND - Part::BEHIND;
    site.chip.centre = shared + (row + INSET) * Shape::PITCH + column + INSET;
    site.move_to(at);
    run_stage<Stage>(site);
  }
  if constexpr (sizeof...(Later) > 0) {
    __syncthreads();
    run_steps<I + 1, T, Shape, Arguments, Later...>(launch, shared, top, left);
  }
}

// The grid has one dimension, because the others end at 65,535 blocks.
// Without a least number of blocks, the assembler spills to save registers that shared memory leaves idle.
template <class T, class Shape, class... Parts>
__global__ void __launch_bounds__(THREADS, 2) fused(const Launch<T, sizeof...(Parts)> launch) {
  __shared__ T shared[Shape::SIZE];
  const unsigned across = unsigned((launch.shape[1] + Shape::COLUMNS - 1) / Shape::COLUMNS);
  const Index top = Index(blockIdx.x / across) * Shape::ROWS, left = Index(blockIdx.x % across) * Shape::COLUMNS;
  run_steps<0, T, Shape, Launch<T, sizeof...(Parts)>, Parts...>(launch, shared, top, left);
}

}  // namespace gputv
