// The contract between the wavefront and the vectorised row functions.
//
// A ring has a plane for each component of each field. A plane holds the even columns of its rows and,
// HALF values later, the odd ones, so that each colour is contiguous.
#pragma once
#include <cstddef>

#include "../pixel/stencil.h"

namespace gputv {

using Index = std::ptrdiff_t;

// Tiles start at multiples of this many columns, so a pixel's lane does not depend on the tiling.
constexpr int grain_of(int lanes) { return lanes > 8 ? 2 * lanes : 16; }

constexpr int CACHE_LINE = 64;
constexpr int NARROW = 4;  // the most vectors of one parity in a row of a small image

// It is a constant so that a component's address is a fixed displacement. The odd lines spread the planes
// over the sets of the cache.
template <class T>
constexpr Index HALF = (1 << 15) + 5 * CACHE_LINE / Index(sizeof(T));

// The pairs of columns of one parity. Whole vectors from `inner_begin` to `inner_end` have both neighbours.
struct Parity {
  int inner_begin, inner_end, end;
};

template <class T>
struct Columns {
  const T *ahead, *behind, *counted;  // each for the even columns, and then the odd
  int pairs;
  Parity parity[2];
  T inverse_spacing[4];
};

struct Binding {
  Index slot[SLOTS];  // offsets in a ring
  bool bound[SLOTS];
};

// With four axes, a ring holds every frame, which is an index along the first, as it holds every channel.
struct Frames {
  int count, counted_begin, counted_end;
};

// Rows that follow each other at the distance of `Columns::pairs`, and have the same neighbours.
template <class T>
struct Rows {
  T* first;
  int count;
  Index before, after;  // the offsets of the neighbours along the ring's axis
  bool ahead[2], behind[2];
  bool unit;       // they have every neighbour, and the spacing of the last two axes is 1
  int colour;      // of the first row's even columns
  int begin, end;  // the pairs that are wanted
  int channels;
  Frames frames;
  Index channel_pitch, frame_pitch;
};

template <class T>
using RowFunction = void (*)(const Rows<T>&, const Columns<T>&, const Binding&, const T* values, double* totals);

template <class T>
struct CompiledStage {
  RowFunction<T> run;        // null for an unknown name
  RowFunction<T> run_small;  // takes a whole image with its edges, if the stage has such a loop
  const int* parts;
  Totals reports;
  const char *field_names, *value_names;
};

// Rows of an image, and their place in a plane.
template <class T>
struct Transfer {
  T *image, *plane;
  Index image_pitch, plane_pitch;
  int rows, columns;
};

// What one instruction set provides.
template <class T>
struct RowKernels {
  int lanes;
  CompiledStage<T> (*find)(const char* name, int axes, int order);
  void (*split)(const Transfer<T>&);  // and zeros up to a whole grain of columns
  void (*merge)(const Transfer<T>&);
};

namespace baseline {
template <class T> RowKernels<T> kernels();
}
namespace avx2 {
template <class T> RowKernels<T> kernels();
}
namespace avx512 {
template <class T> RowKernels<T> kernels();
}

}  // namespace gputv
