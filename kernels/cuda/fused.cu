// Any run of stages in one launch.
//
// A block works in a window: its tile, and a halo that it computes for itself. What one stage hands to
// another stays in shared memory. A block writes global memory within its tile alone, and never where
// another block reads, so blocks are independent. In a volume the window marches along the first axis.
// With four axes a launch has one stage, and keeps nothing on the chip.
#include "site.cuh"

namespace gputv {

// PITCH is a multiple of the warp, and a thread keeps to one column. So global accesses coalesce, and each
// lane has a bank of shared memory to itself. CHANNELS is 0 if only the launch knows it.
// With AGES, a thread holds COMPONENTS in registers.
template <int THREADS_, int ROWS_, int PITCH_, int BEHIND_, int AHEAD_, int PLANES_, int CHANNELS_, int PATHS_,
          bool BATCH_, int COMPONENTS_, int AGES_>
struct Tile {
  static constexpr int THREADS = THREADS_, ROWS = ROWS_, PITCH = PITCH_, BEHIND = BEHIND_, AHEAD = AHEAD_;
  static constexpr int PLANES = PLANES_, CHANNELS = CHANNELS_, PATHS = PATHS_;
  static constexpr bool BATCH = BATCH_;
  static constexpr int COMPONENTS = COMPONENTS_, AGES = AGES_;
  // On a multiprocessor. Without that, the assembler spills to save registers that shared memory leaves idle.
  static constexpr int BLOCKS = AGES == 1 ? 2 : PATHS == UNROLLED ? 512 / THREADS : 1;
};

// Where a block is. Rows and columns count from the window's first, and are clamped to just beyond it.
struct Window {
  Index item, corner, first_slice, end_slice;
  int begin[2], end[2], counted_begin[2], counted_end[2];
  int parity;
  bool inner;
};

template <class Shape, class Arguments>
PIXEL Window window_of(const Arguments& launch, Index item, unsigned tile) {
  const unsigned index[2] = {tile / launch.tiles[2] % launch.tiles[1], tile % launch.tiles[2]};
  Window window{item, 0, Index(tile / launch.tiles[2] / launch.tiles[1]) * launch.chunk};
  window.end_slice = least(window.first_slice + launch.chunk, launch.shape[0]);
  window.inner = Shape::PATHS != GENERAL;
  UNROLL for (int a = 0; a < 2; ++a) {
    const int side = a ? Shape::PITCH : Shape::ROWS;
    const Index start = Index(index[a]) * (side - Shape::BEHIND - Shape::AHEAD) - Shape::BEHIND;
    const auto local = [&](Index at) { return int(least(most(at - start, Index(-1)), Index(side + 1))); };
    window.corner = window.corner * launch.shape[2] + start;
    window.parity += int(start & 1);
    window.begin[a] = local(0), window.end[a] = local(launch.shape[1 + a]);
    window.counted_begin[a] = local(launch.counted_begin[1 + a]);
    window.counted_end[a] = local(launch.counted_end[1 + a]);
    window.inner = window.inner && window.begin[a] < 0 && window.end[a] > side;
  }
  return window;
}

// Starts every load of a slice at once, so that the thread waits for them once.
template <bool INNER, int I, class Shape, class Part, class... Later, class T, class Arguments>
PIXEL void fetch(const Arguments& launch, const Window& window, Index slice, Held<T, Shape>& held) {
  constexpr int D = Part::Stage::AXES, RUN = Held<T, Shape>::RUN;
  const Site<T, Shape, Part, true, Arguments> site{
      launch, launch.steps[I], nullptr, nullptr, nullptr, 0, window.corner + slice * launch.shape[1] * launch.shape[2],
      0, int(threadIdx.x / Shape::PITCH) * RUN, int(threadIdx.x % Shape::PITCH)};
  UNROLL for (int slot = 0; slot < SLOTS; ++slot) {
    if (!Part::goes(slot, FETCHED)) continue;
    UNROLL for (int part = 0; part < D; ++part) {
      if (part >= Part::depth(slot)) continue;
      UNROLL for (int cell = 0; cell < 2 * Held<T, Shape>::ROWS; ++cell) {
        const Offset by = moved(moved(here(), D - 2, cell / 2 - 1), D - 1, -(cell % 2));
        const int row = site.row + by.along[D - 2], column = site.column + by.along[D - 1];
        const bool exists = INNER || (window.begin[0] <= row && row < window.end[0] && window.begin[1] <= column &&
                                      column < window.end[1]);
        held.cells[Part::plane(slot) + part][0][cell / 2][cell % 2] =
            exists ? __ldg(site.in_global(site.binding.read[slot], slot, part, 0, by)) : T(0);
      }
    }
  }
  if constexpr (sizeof...(Later) > 0) fetch<INNER, I + 1, Shape, Later...>(launch, window, slice, held);
}

template <class T, class Shape>
PIXEL void grow_older(Held<T, Shape>& held) {
  UNROLL for (int component = 0; component < Shape::COMPONENTS; ++component) {
    UNROLL for (int age = Shape::AGES - 1; age > 0; --age) {
      UNROLL for (int cell = 0; cell < 2 * Held<T, Shape>::ROWS; ++cell)
        held.cells[component][age][cell / 2][cell % 2] = held.cells[component][age - 1][cell / 2][cell % 2];
    }
  }
}

// A thread takes a run of rows, and the same run in every stage that reads what it holds.
// For one colour it takes one row of each pair, so a warp zigzags.
template <bool INTERIOR, int I, class Shape, class Part, class T, class Arguments>
PIXEL void run_slice(const Arguments& launch, const Window& window, Index slice, T* shared, double* totals,
                     const Held<T, Shape>& held) {
  using Stage = typename Part::Stage;
  constexpr int D = Stage::AXES, STRIDE = Stage::ONE_COLOUR ? 2 : 1, GROUPS = Shape::THREADS / Shape::PITCH;
  constexpr int BEFORE = Shape::BEHIND - Part::BEHIND, AFTER = Shape::AHEAD - Part::AHEAD;
  constexpr int END = Shape::ROWS - AFTER, TOP = Part::HOLDS ? 0 : BEFORE;
  constexpr int SPAN = Part::HOLDS ? Held<T, Shape>::RUN  // the rows of a thread
                                               : (END - TOP + STRIDE * GROUPS - 1) / (STRIDE * GROUPS) * STRIDE;
  constexpr int RUN = (SPAN + STRIDE - 1) / STRIDE;
  constexpr bool WIDER = Part::BEHIND + Part::AHEAD > 0;

  const int column = threadIdx.x % Shape::PITCH;
  if (column < BEFORE || column >= Shape::PITCH - AFTER) return;
  if (!INTERIOR && (column < window.begin[1] || column >= window.end[1])) return;
  Site<T, Shape, Part, INTERIOR, Arguments> site{
      launch, launch.steps[I], launch.values_of(I, window.item), shared, totals,
      window.item, window.corner + slice * launch.shape[1] * launch.shape[2],
      unsigned(slice - window.first_slice) + Shape::BEHIND + 1, 0, column};
  site.held = &held;
  const Index frame = D == 4 ? slice / launch.depth : 0, level = slice - frame * launch.depth;
  site.first[0] = frame == 0, site.last[0] = (frame + 1) * launch.depth == launch.shape[0];
  site.first[D == 4] = level == 0, site.last[D == 4] = level + 1 == launch.depth;
  site.first[D - 1] = column == window.begin[1], site.last[D - 1] = column + 1 == window.end[1];
  const bool own = Shape::BEHIND <= column && column < Shape::PITCH - Shape::AHEAD &&
                   (D == 2 || (window.first_slice <= slice && slice < window.end_slice));
  const bool counted = window.counted_begin[1] <= column && column < window.counted_end[1] &&
                       launch.counted_begin[0] <= level && level < launch.counted_end[0] &&
                       (D < 4 || (launch.counted_frames[0] <= frame && frame < launch.counted_frames[1]));
  const int top = TOP + int(threadIdx.x / Shape::PITCH) * SPAN;
  if constexpr (Stage::ONE_COLOUR)
    site.odd = (window.parity + int((level + frame) & 1) + top + column + int(site.value(0))) & 1;

#pragma unroll((INTERIOR && Shape::PATHS == UNROLLED) || Part::HOLDS ? RUN : 1)
  for (int k = 0; k < RUN; ++k) {
    site.step = STRIDE * k;
    const int row = site.row = top + site.odd + site.step;
    if (SPAN % STRIDE && site.step + site.odd >= SPAN) break;
    if (TOP + (GROUPS - 1) * SPAN + site.step + STRIDE > END && row >= END) break;
    if (TOP < BEFORE && site.step < BEFORE && row < BEFORE) continue;
    if (!INTERIOR && row >= window.end[0]) break;
    if (!INTERIOR && row < window.begin[0]) continue;
    site.first[D - 2] = row == window.begin[0], site.last[D - 2] = row + 1 == window.end[0];
    site.own = !WIDER || (own && Shape::BEHIND <= row && row < Shape::ROWS - Shape::AHEAD);
    site.counted = site.own && counted && window.counted_begin[0] <= row && row < window.counted_end[0];
    run_stage<Stage>(site);
  }
}

template <class... Parts>
constexpr int REPORTING = (0 + ... + (Parts::Stage::REPORTS != Totals::none));

template <bool INNER, int I, class Shape, class Part, class... Later, class T, class Arguments>
PIXEL void run_steps(const Arguments& launch, const Window& window, Index front, T* shared, double* totals,
                     const Held<T, Shape>& held) {
  if constexpr (Part::Stage::AXES == 2) {
    run_slice<INNER, I, Shape, Part>(launch, window, 0, shared, totals, held);
  } else if (const Index slice = front - Part::LAG;
             most(window.first_slice - Part::BEHIND, Index(0)) <= slice &&
             slice < least(window.end_slice + Part::AHEAD, launch.shape[0])) {
    constexpr bool BY_SLICE = Shape::PATHS != GENERAL && !Shape::AGES;  // whether each chooses its path
    if (BY_SLICE && window.inner && 0 < slice && slice + 1 < launch.shape[0])
      run_slice<BY_SLICE, I, Shape, Part>(launch, window, slice, shared, totals, held);
    else run_slice<INNER, I, Shape, Part>(launch, window, slice, shared, totals, held);
  }
  if constexpr (sizeof...(Later) > 0) {
    __syncthreads();  // between steps
    run_steps<INNER, I + 1, Shape, Later...>(launch, window, front, shared, totals + TOTALS * REPORTING<Part>, held);
  }
}

template <class Shape, class Part, class Arguments>
PIXEL bool has_rare_values(const Arguments& launch, int step, Index item) {
  bool found = false;
  UNROLL for (int i = 0; i < VALUES; ++i) {
    if (!(Part::Stage::RARE_VALUES >> i & 1)) continue;
    found |= (Shape::BATCH ? launch.values_of(step, item)[i] : launch.steps[step].values[i]) != 0;
  }
  return found;
}

// In a volume, the next slice is fetched while this one is worked on.
template <bool INNER, class Shape, class... Parts, class T, class Arguments>
PIXEL void run_window(const Arguments& launch, const Window& window, T* shared, double* totals) {
  constexpr bool HOLDS = Shape::AGES > 0;
  Held<T, Shape> held{};
  if constexpr (((Parts::Stage::AXES == 2) && ...)) {
    if constexpr (HOLDS) fetch<INNER, 0, Shape, Parts...>(launch, window, 0, held);
    run_steps<INNER, 0, Shape, Parts...>(launch, window, 0, shared, totals, held);
  } else {
    int beyond = 0;
    ((beyond = most(beyond, Parts::AHEAD + Parts::LAG)), ...);
    const Index end = window.end_slice + beyond;
    for (Index front = window.first_slice - Shape::BEHIND - 2 * HOLDS; front < end; ++front) {
      if constexpr (HOLDS) {
        grow_older(held);
        if (0 <= front + 1 && front + 1 < least(end, launch.shape[0]))
          fetch<INNER, 0, Shape, Parts...>(launch, window, front + 1, held);
      }
      run_steps<INNER, 0, Shape, Parts...>(launch, window, front, shared, totals, held);
      if constexpr (sizeof...(Parts) > 1) __syncthreads();  // between slices
    }
  }
}

template <class Shape, class... Parts, class T, class Arguments>
PIXEL void run_tile(const Arguments& launch, Window window, T* shared, double* totals) {
  int step = 0;
  ((window.inner &= !has_rare_values<Shape, Parts>(launch, step++, window.item)), ...);
  constexpr bool WHOLE = Shape::PATHS != GENERAL && (Shape::AGES || ((Parts::Stage::AXES == 2) && ...));
  if (WHOLE && window.inner) run_window<WHOLE, Shape, Parts...>(launch, window, shared, totals);
  else run_window<false, Shape, Parts...>(launch, window, shared, totals);
}

template <int THREADS, class Part>
PIXEL void hand_in(const double*& totals, double* cells, double*& out) {
  if constexpr (REPORTING<Part>) {
    combine_block<THREADS, TOTALS>(totals, cells, out, Combined<Part::Stage::REPORTS>{});
    __syncthreads();  // between totals
    totals += TOTALS, out += TOTALS;
  }
}

// The grid has one dimension, because the others end at 65,535 blocks. A launch that reports has a fixed
// number of blocks, which take the tiles in turn.
template <class T, class Shape, class... Parts>
__global__ void __launch_bounds__(Shape::THREADS, Shape::BLOCKS)
    fused(const Launch<T, sizeof...(Parts)> launch) {
  constexpr int REPORTS = REPORTING<Parts...>;
  constexpr int FIELD_BYTES = Shape::PLANES * Shape::CHANNELS * Shape::ROWS * Shape::PITCH * sizeof(T);
  constexpr int CELL_BYTES = REPORTS ? TOTALS * Shape::THREADS * sizeof(double) : sizeof(double);
  DYNAMIC_SHARED(char, memory, FIELD_BYTES > CELL_BYTES ? FIELD_BYTES : CELL_BYTES);
  T* const shared = reinterpret_cast<T*>(memory);
  const unsigned item = Shape::BATCH ? blockIdx.x / launch.blocks : 0, block = blockIdx.x - item * launch.blocks;
  double totals[TOTALS * REPORTS + 1] = {};
  if constexpr (REPORTS == 0) {
    run_tile<Shape, Parts...>(launch, window_of<Shape>(launch, item, block), shared, totals);
  } else {
    for (unsigned tile = block; tile < launch.tiles[0] * launch.tiles[1] * launch.tiles[2]; tile += launch.blocks) {
      run_tile<Shape, Parts...>(launch, window_of<Shape>(launch, item, tile), shared, totals);
      if constexpr (Shape::PLANES > 0) __syncthreads();  // between tiles
    }
    const double* own = totals;
    double* out = launch.totals + Index(blockIdx.x) * REPORTS * TOTALS;
    (hand_in<Shape::THREADS, Parts>(own, reinterpret_cast<double*>(memory), out), ...);
  }
}

}  // namespace gputv
