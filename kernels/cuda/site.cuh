// One GPU thread's view of one pixel, and what the host passes to a launch.
// gputv/_backends/cuda/launch.py mirrors these structs, and a test compares their sizes.
#pragma once
#include "../pixel/stages.h"

namespace gputv {

using Index = long long;

constexpr int THREADS = 256;
constexpr int GLOBAL = -1;  // where a slot's field is, unless it is a plane of shared memory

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

// A field that a fused launch both reads and writes has two buffers, so `read` and `write` differ.
template <class T>
struct Binding {
  const T* read[SLOTS];  // null for an empty slot
  T* write[SLOTS];
  T values[VALUES];
};

// Of the arrays of three, only the first D entries are used.
template <class T, int STEPS>
struct Launch {
  Index shape[3], counted_begin[3], counted_end[3];
  Index plane;  // pixels in the image
  Index channels;
  double* totals;  // TOTALS for each block
  T inverse_spacing[4];
  Binding<T> steps[STEPS];
};

// `Chip` says which slots are in shared memory, and reads and writes those.
template <class Real, class Stage, class Arguments, class Chip>
struct Site {
  using T = Real;
  using V = Real;
  static constexpr int D = Stage::AXES;

  const Arguments& launch;
  const Binding<T>& binding;
  Chip chip;
  Index index;  // in a plane
  bool first[D], last[D];
  double totals[TOTALS];

  PIXEL void move_to(const Index* at) {
    index = 0;
    UNROLL for (int a = 0; a < D; ++a) {
      index = index * launch.shape[a] + at[a];
      first[a] = at[a] == 0;
      last[a] = at[a] + 1 == launch.shape[a];
    }
  }

  PIXEL Index place(int part, int c) const { return Index(part * channels() + c) * launch.plane + index; }

  PIXEL V get(int slot, int part, int c, Offset by = here()) const {
    bool outside = false;
    Index distance = 0;
    UNROLL for (int a = 0; a < D; ++a) {
      outside = outside || (by.along[a] < 0 && first[a]) || (by.along[a] > 0 && last[a]);
      distance = distance * launch.shape[a] + by.along[a];
    }
    if (outside) return 0;
    return Chip::plane(slot) == GLOBAL ? binding.read[slot][place(part, c) + distance] : chip.at(slot, part, c, by);
  }

  PIXEL void put(int slot, int part, int c, V value) {
    if (Chip::plane(slot) == GLOBAL) binding.write[slot][place(part, c)] = value;
    else chip.at(slot, part, c, here()) = value;
  }

  PIXEL bool has(int slot) const { return Chip::plane(slot) != GLOBAL || binding.read[slot] != nullptr; }
  PIXEL T value(int i) const { return binding.values[i]; }
  PIXEL int channels() const { return Chip::CHANNELS ? Chip::CHANNELS : int(launch.channels); }
  PIXEL V ahead(int axis) const { return last[axis] ? T(0) : launch.inverse_spacing[axis]; }
  PIXEL V behind(int axis) const { return first[axis] ? T(0) : launch.inverse_spacing[axis]; }

  PIXEL void report(int i, V amount) { totals[i] = combined(totals[i], amount); }
  static PIXEL double combined(double a, double b) { return Stage::REPORTS == Totals::sums ? a + b : most(a, b); }
};

}  // namespace gputv
