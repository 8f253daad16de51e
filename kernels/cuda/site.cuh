// One GPU thread's view of one pixel, and what the host passes to a launch.
// gputv/_backends/cuda/launch.py mirrors these structs, and a test compares their sizes.
#pragma once
#include "../pixel/stages.h"
#include "block.cuh"

namespace gputv {

template <>
struct Lanes<float> {
  static PIXEL float root(float a) { return sqrtf(a); }
  static PIXEL float fused(float a, float b, float c) { return a * b + c; }
  static PIXEL float magnitude(float a) { return fabsf(a); }
  static PIXEL float single(float a) { return a; }
  static PIXEL float log1p(float a) { return log1pf(a); }
};

template <>
struct Lanes<double> {
  static PIXEL double root(double a) { return sqrt(a); }
  static PIXEL double fused(double a, double b, double c) { return a * b + c; }
  static PIXEL double magnitude(double a) { return fabs(a); }
  static PIXEL double single(double a) { return float(a); }
  static PIXEL double log1p(double a) { return ::log1p(a); }
};

// A field that one block writes while another may read it has two buffers, so `read` and `write` differ.
template <class T>
struct Binding {
  const T* read[SLOTS];
  T* write[SLOTS];
  int parts[SLOTS];  // components of one item of a batch
  T values[VALUES];
};

// An image is a volume of one slice here, but `inverse_spacing` has the axes of the stages. With four
// axes, the slices are those of each frame in turn, and the first of `counted_begin` and `_end` is within a frame.
template <class T, int STEPS>
struct Launch {
  Index shape[3], counted_begin[3], counted_end[3];
  Index depth, counted_frames[2];  // slices in a frame, and the frames where totals are taken
  Index plane;  // pixels in the image
  Index channels;
  Index chunk;  // slices of a tile
  unsigned tiles[3], blocks;  // of one item
  Index items;
  const T* table;  // a batch's values, by step and item
  double* totals;  // TOTALS for each step that reports, for each block
  T inverse_spacing[4];
  Binding<T> steps[STEPS];

  PIXEL const T* values_of(int step, Index item) const { return table + (step * items + item) * VALUES; }
};

enum Paths { GENERAL, WITH_INTERIOR, UNROLLED };

// How a stage gets at one slot. `Route` in gputv/_backends/cuda/planning.py has the same bits.
enum : int { BOUND = 1, FROM_CHIP = 2, TO_CHIP = 4, TO_GLOBAL = 8, UNCHANGED = 16, HELD = 32, FETCHED = 64 };

// In shared memory a field starts at PLANE, and each component is a ring of DEPTH slices. One that is HELD
// has DEPTH components in registers, from PLANE on.
template <int ROUTE_, int PLANE_ = 0, int DEPTH_ = 1>
struct Slot {
  static constexpr int ROUTE = ROUTE_, PLANE = PLANE_, DEPTH = DEPTH_;
};

// A small number for each slot, in one word. Device code cannot index a constant array.
template <int... Numbers>
PIXEL constexpr Index packed() {
  Index word = 0, slot = 0;
  ((word |= Index(Numbers) << 9 * slot++), ...);
  return word;
}
PIXEL constexpr int unpacked(Index word, int slot) { return word >> 9 * slot & 511; }

// A stage, how far beyond the tile it runs, and how many slices it trails the front.
template <class Stage_, int BEHIND_, int AHEAD_, int LAG_, class... Slots>
struct Step {
  using Stage = Stage_;
  static constexpr int BEHIND = BEHIND_, AHEAD = AHEAD_, LAG = LAG_;
  static constexpr Index ROUTES = packed<Slots::ROUTE...>(), PLANES = packed<Slots::PLANE...>();
  static constexpr Index DEPTHS = packed<Slots::DEPTH...>();

  static PIXEL constexpr bool goes(int slot, int route) { return unpacked(ROUTES, slot) & route; }
  static constexpr bool HOLDS = ((Slots::ROUTE & HELD) || ...);
  static PIXEL constexpr int plane(int slot) { return unpacked(PLANES, slot); }
  static PIXEL constexpr int depth(int slot) { return unpacked(DEPTHS, slot); }
};

// Keeps the compiler from regrouping the sums in an address, which would make each of them 64 bits wide.
template <class T>
PIXEL T* settled(T* address) {
#ifdef __CUDACC__
  asm("" : "+l"(address));
  __builtin_assume(__isGlobal(address));
#endif
  return address;
}

// What a thread has read from global memory, for all stages: a run of rows and one at each end, in its own
// column and the one before. In a volume the first of the AGES is the slice after the front.
// Every index is a constant once loops are unrolled, so only the cells that a stage reads are loaded or kept.
template <class T, class Shape>
struct Held {
  static constexpr int RUN = Shape::ROWS * Shape::PITCH / Shape::THREADS;
  static constexpr int ROWS = Shape::AGES ? RUN + 2 : 1;
  T cells[Shape::AGES ? Shape::COMPONENTS : 1][Shape::AGES ? Shape::AGES : 1][ROWS][2];
};

template <bool NARROW> struct Distance { using Type = Index; };
template <> struct Distance<true> { using Type = int; };

template <Totals KIND>
struct Combined {
  PIXEL double operator()(int, double a, double b) const { return KIND == Totals::sums ? a + b : most(a, b); }
};

// An INTERIOR pixel has all its neighbours and none of the rare values, so nothing is tested, and what depends
// only on the spacing and the steps is the same for every pixel of a thread. Where values are held, it may lie
// in the first or the last slice.
template <class Real, class Shape, class Part, bool INTERIOR, class Arguments>
struct Site {
  using T = Real;
  using V = Real;
  using Near = typename Distance<(Shape::PLANES > 0)>::Type;
  static constexpr int D = Part::Stage::AXES;

  const Arguments& launch;
  const Binding<T>& binding;
  const T* table;
  T* shared;
  double* totals;
  Index item, corner;  // the window's first cell in this slice, as an index into a plane
  unsigned ring;  // counts slices, from 1 or more
  int row, column;  // in the window
  bool own, counted;  // whether it is in the tile, and whether its terms go to the totals
  bool first[D], last[D];
  const Held<T, Shape>* held;
  int step, odd;  // their sum is the row within the thread's run. Only the first is a constant.

  static PIXEL constexpr bool tested(int axis) { return !INTERIOR || (Shape::AGES && D == 3 && axis == 0); }
  static PIXEL float inverse_root(float a) { return rsqrtf(a); }

  PIXEL T& on_chip(int slot, int part, int c, Offset by) const {
    const int depth = Part::depth(slot), slice = D == 3 ? (ring + by.along[0]) % depth : 0;
    const int plane = (Part::plane(slot) + part * depth + slice) * Shape::CHANNELS + c;
    return shared[(plane * Shape::ROWS + row + by.along[D - 2]) * Shape::PITCH + column + by.along[D - 1]];
  }

  // All but the last term is the same for the whole block.
  template <class Pointer>
  PIXEL Pointer in_global(Pointer field, int slot, int part, int c, Offset by) const {
    const Index component = Shape::BATCH ? item * binding.parts[slot] + part : part;
    const Index along = D == 4 ? by.along[0] * launch.depth + by.along[1] : D == 3 ? by.along[0] : 0;
    const Index slices = along * launch.shape[1] * launch.shape[2];
    field += (component * channels() + c) * launch.plane + corner + slices;
    return settled(field) + ((row + by.along[D - 2]) * Near(launch.shape[2]) + column) + by.along[D - 1];
  }

  PIXEL V get(int slot, int part, int c, Offset by = here()) const {
    bool outside = false;
    UNROLL for (int a = 0; a < D; ++a)
      outside = outside || (tested(a) && ((by.along[a] < 0 && first[a]) || (by.along[a] > 0 && last[a])));
    if (outside) return 0;
    if (Part::goes(slot, FROM_CHIP)) return on_chip(slot, part, c, by);
    if constexpr (Part::HOLDS) {
      const int age = D == 3 ? 1 + Part::LAG - by.along[0] : 0, down = by.along[D - 2], back = -by.along[D - 1];
      // A half sweep needs half of the next column, and an image's edge tile has no registers left for it.
      const int widest = !Part::Stage::ONE_COLOUR && (INTERIOR || D == 3);
      const bool is_near = -1 <= down && down <= 1 && 0 <= back && back <= widest;
      if (Part::goes(slot, HELD) && is_near && (D == 2 || 0 < age) && age < Shape::AGES) {
        const auto& rows = held->cells[Part::plane(slot) + part][age];
        const T even = rows[1 + step + down][back], next = rows[least(2 + step + down, Held<T, Shape>::ROWS - 1)][back];
        return Part::Stage::ONE_COLOUR && odd ? next : even;
      }
    }
    const T* const address = in_global(binding.read[slot], slot, part, c, by);
    return Part::goes(slot, UNCHANGED) ? __ldg(address) : *address;
  }

  PIXEL void put(int slot, int part, int c, V value) {
    if (Part::goes(slot, TO_CHIP)) on_chip(slot, part, c, here()) = value;
    if (Part::goes(slot, TO_GLOBAL) && own) *in_global(binding.write[slot], slot, part, c, here()) = value;
  }

  PIXEL bool has(int slot) const { return Part::goes(slot, BOUND); }
  PIXEL T value(int i) const {
    if (INTERIOR && Part::Stage::RARE_VALUES >> i & 1) return 0;
    return Shape::BATCH ? __ldg(table + i) : binding.values[i];
  }
  PIXEL int channels() const { return Shape::CHANNELS ? Shape::CHANNELS : int(launch.channels); }
  PIXEL V ahead(int axis) const { return tested(axis) && last[axis] ? T(0) : launch.inverse_spacing[axis]; }
  PIXEL V behind(int axis) const { return tested(axis) && first[axis] ? T(0) : launch.inverse_spacing[axis]; }

  PIXEL void report(int i, V amount) {
    if (counted) totals[i] = Combined<Part::Stage::REPORTS>{}(i, totals[i], amount);
  }
};

// An exact root or quotient has a branch, across which no load moves.
template <class Shape, class Part, bool INTERIOR, class Arguments>
constexpr bool ROUGH<Site<float, Shape, Part, INTERIOR, Arguments>> = Part::Stage::FORGIVING;

}  // namespace gputv
