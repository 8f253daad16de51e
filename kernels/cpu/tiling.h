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

// Columns of tiles are narrow enough for their rings to stay in cache. They are cut into bands only to give
// every thread the same number, because each cut computes its halo twice.
inline std::vector<Box> tile_cores(const Triple& shape, Margin halo, int axes, Index value_bytes, Index grain,
                                   int threads) {
  const Index both = halo.behind + halo.ahead, sides = round_up(halo.behind, grain) + round_up(halo.ahead, grain);
  const Index widest = std::max((axes == 2 ? 4096 : 1280) / value_bytes, sides + 4 * grain);
  Triple count{1, 1, shape[2] <= widest ? 1 : (shape[2] - 1) / (widest - sides) + 1};
  const Index tallest = 2 * HALF<double> / round_up(std::min(shape[2], widest), grain) - 8;
  const Index rows = std::clamp<Index>(tallest - both, 1, std::max<Index>(66, 4 * both));
  count[1] = (shape[1] - 1) / rows + 1;
  const Index columns = count[1] * count[2];
  if (columns < 8 * threads)
    count[0] = std::clamp<Index>(shape[0] / std::max<Index>(4, both), 1, threads / std::gcd(Index(threads), columns));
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
