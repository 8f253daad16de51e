// Shrinks several blocks at once, with a lane for each.
// Compiled as rows.cpp is, and under the same rule: nothing from the standard library is instantiated.
#include "blocks.h"

#include "shuffles.h"

namespace gputv::GPUTV_ISA {
namespace {

using shrinkage::AXES;
using shrinkage::Tiling;
using Vector = Pack<float>::V;
using Unaligned = Pack<float>::Unaligned;
using Place = long long;
constexpr int LANES = sizeof(Vector) / sizeof(float), LAST = AXES - 1;

struct Alone {
  static constexpr int SIZE = 1;
  PIXEL int first() const { return 0; }
  PIXEL void sync() const {}
  PIXEL Vector sum(Vector value) const { return value; }
  static PIXEL Vector root(Vector value) { return gputv::root(value); }
  static PIXEL Vector bits(Vector value) {
#if defined(GPUTV_VECTORS)
    return __builtin_convertvector(Lanes<Vector>::Bits(value), Vector);
#else
    int whole;
    memcpy(&whole, &value, sizeof whole);
    return float(whole);
#endif
  }
};

// Calls visit(its first index in the block, that of the image's row, whether that is not a mirror image).
template <class Visit>
PIXEL void each_row(const Tiling& t, const Place* corner, Visit visit) {
  int index = 0;
  for (Place w = corner[0]; w < corner[0] + t.sides[0]; ++w)
    for (Place z = corner[1]; z < corner[1] + t.sides[1]; ++z) {
      const Place slice = (t.mirrored(0, w) * t.shape[1] + t.mirrored(1, z)) * t.shape[2];
      const bool real = t.holds(0, w) && t.holds(1, z);
      for (Place y = corner[2]; y < corner[2] + t.sides[2]; ++y, index += t.sides[LAST])
        visit(index, (slice + t.mirrored(2, y)) * t.shape[LAST], real && t.holds(2, y));
    }
}

// Blocks go between the image and their lanes by way of `apart`, where each lies whole, `pitch` from the next.
template <int SIDE>
struct Bundle {
  const Tiling& t;
  int count, pitch;
  float* apart;
  Place corners[LANES][AXES];

  PIXEL bool is_inner(Place x) const { return x >= 0 && x + SIDE <= t.shape[LAST]; }

  APART void load(const float* image, Vector* to) const {
    for (int lane = 0; lane < count; ++lane) {
      const Place x = corners[lane][LAST];
      float* const block = apart + lane * pitch;
      each_row(t, corners[lane], [&](int index, Place row, bool) INLINED {
        if (is_inner(x)) memcpy(block + index, image + row + x, SIDE * sizeof(float));
        else for (int i = 0; i < SIDE; ++i) block[index + i] = image[row + t.mirrored(LAST, x + i)];
      });
    }
    for (int i = 0; i < t.size; i += LANES) {
      Vector square[LANES];
      UNROLL_ALL for (int lane = 0; lane < LANES; ++lane)
        square[lane] = *reinterpret_cast<const Unaligned*>(apart + least(lane, count - 1) * pitch + i);
      Shuffles<Vector>::transpose(square);
      UNROLL_ALL for (int j = 0; j < LANES; ++j)
        if (i + j < t.size) to[i + j] = square[j];
    }
  }

  APART void add(const Vector* change, const Vector& weight, const float* window, float* changes, float* weights) const {
    for (int i = 0; i < t.size; i += LANES) {
      Vector square[LANES];
      UNROLL_ALL for (int j = 0; j < LANES; ++j) square[j] = change[(i + j) & (t.size - 1)];
      Shuffles<Vector>::transpose(square);
      UNROLL_ALL for (int lane = 0; lane < LANES; ++lane) *reinterpret_cast<Unaligned*>(apart + lane * pitch + i) = square[lane];
    }
    float own[LANES];
    memcpy(own, &weight, sizeof own);
    for (int lane = 0; lane < count; ++lane) {
      const Place x = corners[lane][LAST];
      const float* const block = apart + lane * pitch;
      each_row(t, corners[lane], [&](int index, Place row, bool real) INLINED {
        if (!real) return;
        if (is_inner(x)) return add_row(changes + row + x, weights + row + x, block + index, window + index, own[lane], SIDE);
        const int begin = int(most<Place>(-x, 0)), end = int(least<Place>(t.shape[LAST] - x, SIDE));
        const Place at = row + x + begin;
        add_row(changes + at, weights + at, block + index + begin, window + index + begin, own[lane], end - begin);
      });
    }
  }

  static PIXEL void add_row(float* __restrict changes, float* __restrict weights, const float* __restrict change,
                            const float* __restrict window, float weight, int count) {
    constexpr int WIDTH = SIDE < LANES ? SIDE : LANES;
    int i = 0;
#if defined(GPUTV_VECTORS)
    typedef float Some __attribute__((vector_size(WIDTH * sizeof(float)), aligned(sizeof(float))));
    for (; i + WIDTH <= count; i += WIDTH) {
      const Some share = weight * *reinterpret_cast<const Some*>(window + i);
      *reinterpret_cast<Some*>(changes + i) += share * *reinterpret_cast<const Some*>(change + i);
      *reinterpret_cast<Some*>(weights + i) += share;
    }
#endif
    for (; i < count; ++i) changes[i] += weight * window[i] * change[i], weights[i] += weight * window[i];
  }
};

template <int SIDE, class Function>
PIXEL void with_bundle(const Tiling& t, Place first, int count, float* apart, Function function) {
  if constexpr (SIDE < shrinkage::LONGEST_SIDE) {
    if (t.sides[LAST] > SIDE) return with_bundle<2 * SIDE>(t, first, count, apart, function);
  }
  Bundle<SIDE> bundle{t, count, t.size + LANES, apart, {}};
  for (int lane = 0; lane < count; ++lane) t.corner(first + lane, bundle.corners[lane]);
  function(bundle);
}

void shrink(const Tiling& given, Place first, int count, float* scratch) {
  const Tiling t = given;  // a copy, which no store can alias
  const shrinkage::Block<Vector, Alone> block{t, reinterpret_cast<Vector*>(scratch), {}};
  float* const apart = scratch + LANES * shrinkage::work_size(t.channels, t.size);
  float window[shrinkage::LARGEST];
  Vector weights[shrinkage::MOST_CHANNELS];
  for (int i = 0; i < t.size; ++i) window[i] = t.frequencies(0)[i].window;
  with_bundle<1>(t, first, count, apart, [&](const auto& bundle) INLINED {
    for (int c = 0; c < t.channels; ++c)
      bundle.load(t.pilot + c * t.pixels, block.pilot(c)), bundle.load(t.noisy + c * t.pixels, block.residual(c));
  });
  block.run([&](int c, const Vector*, Vector weight) INLINED { weights[c] = weight; });
  with_bundle<1>(t, first, count, apart, [&](const auto& bundle) INLINED {
    for (int c = 0; c < t.channels; ++c)
      bundle.add(block.residual(c), weights[c], window, t.changes + c * t.pixels, t.weights + c * t.pixels);
  });
}

}  // namespace

template <>
BlockKernels<float> block_kernels<float>() { return {LANES, shrink}; }

}  // namespace gputv::GPUTV_ISA
