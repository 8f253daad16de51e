// How one pass divides an image among threads.
#pragma once
#include <algorithm>
#include <array>
#include <numeric>
#include <stdexcept>
#include <vector>

#include "rows.h"

namespace gputv {

// Axes are (first, middle, last). A 2-D image has a middle axis of length 1.
using Triple = std::array<Index, 3>;

struct Box {
  Triple begin, end;

  Index length(int axis) const { return end[axis] - begin[axis]; }
  Index size() const { return length(0) * length(1) * length(2); }
  bool empty() const { return length(0) <= 0 || length(1) <= 0 || length(2) <= 0; }

  // The index of a corner among the box's own pixels.
  Index place(const Triple& at) const {
    return ((at[0] - begin[0]) * length(1) + at[1] - begin[1]) * length(2) + at[2] - begin[2];
  }

  Box cut(int axis, Index from, Index to) const {
    Box part = *this;
    part.begin[axis] = std::max(begin[axis], from), part.end[axis] = std::min(end[axis], to);
    return part;
  }
};

struct Margin {
  int behind, ahead;
};

inline Index round_up(Index value, Index unit) { return (value + unit - 1) / unit * unit; }

inline Box widened(Box box, Margin by, const Triple& shape, Index grain) {
  for (int axis = 0; axis < 3; ++axis) {
    const Index unit = axis == 2 ? grain : 1;
    box.begin[axis] = std::max<Index>(0, box.begin[axis] - round_up(by.behind, unit));
    box.end[axis] = std::min(shape[axis], box.end[axis] + round_up(by.ahead, unit));
  }
  return box;
}

// Boxes that cover what is in `outer` but not in `core`.
inline std::vector<Box> skirt_boxes(Box outer, const Box& core) {
  std::vector<Box> boxes;
  for (int axis = 0; axis < 3; ++axis) {
    for (const Box& side :
         {outer.cut(axis, outer.begin[axis], core.begin[axis]), outer.cut(axis, core.end[axis], outer.end[axis])})
      if (!side.empty()) boxes.push_back(side);
    outer = outer.cut(axis, core.begin[axis], core.end[axis]);
  }
  return boxes;
}

struct Workers {
  int threads;
  bool mixed;  // whether some run on much slower cores
};

// Threads take tiles as they come free, so with this many each a slow one simply takes fewer.
constexpr Index TILES_PER_THREAD = 4;

// How many bands to cut each of `columns` into. Every thread gets the same number of tiles, and then more of
// them while the work that cuts add stays small: each computes about half of `halo_rows` twice.
inline Index band_count(Index rows, Index columns, Index halo_rows, Workers workers) {
  const Index threads = workers.threads, halo = std::max<Index>(4, halo_rows);
  if (threads == 1 || columns >= 2 * TILES_PER_THREAD * threads) return 1;
  const Index even = std::clamp<Index>(rows / halo, 1, threads / std::gcd(threads, columns));
  const double affordable = (workers.mixed ? 0.25 : 0.015) * double(rows / even) / (halo / 2);
  const Index wanted = (TILES_PER_THREAD * threads - 1) / (even * columns) + 1;
  return even * std::min(1 + Index(affordable), wanted);
}

// Columns of tiles are narrow enough for their rings to stay in cache.
inline std::vector<Box> tile_cores(const Triple& shape, Margin halo, int axes, Index value_bytes, Index grain,
                                   Workers workers) {
  const Index both = halo.behind + halo.ahead, sides = round_up(halo.behind, grain) + round_up(halo.ahead, grain);
  const Index widest = std::max((axes == 2 ? 4096 : 1280) / value_bytes, sides + 4 * grain);
  Triple count{1, 1, shape[2] <= widest ? 1 : (shape[2] - 1) / (widest - sides) + 1};
  const Index tallest = 2 * HALF<double> / round_up(std::min(shape[2], widest), grain) - 8;
  const Index rows = std::clamp<Index>(tallest - both, 1, std::max<Index>(66, 4 * both));
  count[1] = (shape[1] - 1) / rows + 1;
  count[0] = band_count(shape[0], count[1] * count[2], both, workers);
  Triple step;
  for (int axis = 0; axis < 3; ++axis)
    step[axis] = round_up((shape[axis] + count[axis] - 1) / count[axis], axis == 2 ? grain : 1);
  std::vector<Box> cores;
  for (Index z = 0; z < shape[0]; z += step[0])
    for (Index y = 0; y < shape[1]; y += step[1])
      for (Index x = 0; x < shape[2]; x += step[2])
        cores.push_back({{z, y, x},
                         {std::min(z + step[0], shape[0]), std::min(y + step[1], shape[1]),
                          std::min(x + step[2], shape[2])}});
  return cores;
}

}  // namespace gputv
