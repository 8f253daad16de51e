// The contract between the wavefront and the vectorised row functions.
//
// A ring row holds, for each channel, one plane per field component. A plane holds the row's even
// columns and then its odd ones, so that each colour is contiguous.
#pragma once
#include <cstddef>

#include "../pixel/stencil.h"

namespace gputv {

// Tiles start at multiples of GRAIN columns, so a pixel's lane does not depend on the tiling.
constexpr int GRAIN = 16;
constexpr int CACHE_LINE = 64;

// Sizes are constants so that a component's address is a fixed displacement.
template <class T>
constexpr int ring_width(int axes) { return (axes == 2 ? 4096 : 1280) / int(sizeof(T)); }
template <class T>
constexpr int half_pitch(int axes) { return ring_width<T>(axes) / 2 + CACHE_LINE / int(sizeof(T)); }

template <class T>
struct Columns {
  const T *ahead, *behind, *counted;  // one plane each
  int pairs;                          // columns per colour, padded to a multiple of GRAIN / 2
  int inner_begin, inner_end;         // the pairs whose columns all have both neighbours
  T inverse_spacing[3];
};

template <class T>
struct Binding {
  std::ptrdiff_t slot[SLOTS];  // offsets in a ring row
  bool bound[SLOTS];
  T values[VALUES];
};

template <class T>
struct Row {
  T* around[3][3];  // by offset along the first and the middle axis; the row itself at a border
  bool ahead[2], behind[2], inner;
  int colour;  // of its even columns
};

template <class T>
struct Channels {
  int count;
  std::ptrdiff_t pitch;
};

template <class T>
using RowFunction = void (*)(const Row<T>&, const Columns<T>&, const Binding<T>&, Channels<T>,
                             double* totals);

template <class T>
struct CompiledStage {
  RowFunction<T> run;  // null for an unknown name
  const int* parts;
  Totals reports;
  const char *field_names, *value_names;
};

// What one instruction set provides.
template <class T>
struct RowKernels {
  CompiledStage<T> (*find)(const char* name, int axes, int order);
  void (*split)(const T* columns, int count, T* even, T* odd);
  void (*merge)(const T* even, const T* odd, int count, T* columns);
};

namespace baseline {
template <class T> RowKernels<T> kernels();
}
namespace avx2 {
template <class T> RowKernels<T> kernels();
}

}  // namespace gputv
