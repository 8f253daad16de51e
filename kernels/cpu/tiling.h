// How one pass divides an image among threads.
#pragma once
#include <algorithm>
#include <array>
#include <numeric>
#include <stdexcept>
#include <vector>

#include "rows.h"

namespace gputv {

using Index = std::ptrdiff_t;

// Axes are (first, middle, last). A 2-D image has a middle axis of length 1.
using Triple = std::array<Index, 3>;

struct Box {
  Triple begin, end;

  Index length(int axis) const { return end[axis] - begin[axis]; }
  Index size() const { return length(0) * length(1) * length(2); }
  bool holds_row(Index z, Index y) const {
    return begin[0] <= z && z < end[0] && begin[1] <= y && y < end[1];
  }
};

struct Margin {
  int behind, ahead;
};

inline Index round_up(Index value, Index unit) { return (value + unit - 1) / unit * unit; }

inline Box widened(Box box, Margin by, const Triple& shape) {
  for (int axis = 0; axis < 3; ++axis) {
    const Index unit = axis == 2 ? GRAIN : 1;
    box.begin[axis] = std::max<Index>(0, box.begin[axis] - round_up(by.behind, unit));
    box.end[axis] = std::min(shape[axis], box.end[axis] + round_up(by.ahead, unit));
  }
  return box;
}

// Columns of tiles are as wide as a ring row allows. They are cut into bands only to give every
// thread the same number, because each cut computes its halo twice.
inline std::vector<Box> tile_cores(const Triple& shape, Margin halo, Index ring_width, int threads) {
  const Index both = halo.behind + halo.ahead;
  const Index room = ring_width - round_up(halo.behind, GRAIN) - round_up(halo.ahead, GRAIN);
  if (room < GRAIN && shape[2] > ring_width) throw std::invalid_argument("the halo is too wide for one pass");
  Triple count{1, 1, shape[2] <= ring_width ? 1 : (shape[2] + room - 1) / room};
  count[1] = std::max<Index>(1, shape[1] / std::max<Index>(32, 4 * both));
  const Index columns = count[1] * count[2];
  if (columns < 8 * threads)
    count[0] = std::clamp<Index>(shape[0] / std::max<Index>(4, both), 1, threads / std::gcd(Index(threads), columns));
  Triple step;
  for (int axis = 0; axis < 3; ++axis)
    step[axis] = round_up((shape[axis] + count[axis] - 1) / count[axis], axis == 2 ? GRAIN : 1);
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
