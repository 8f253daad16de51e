// Finite differences at one site.
//
// A site S is a scheduler's view of one pixel, or of a vector of pixels of one colour:
//   get(slot, part, channel, offset)   a finite value, even where the offset leaves the image
//   put(slot, part, channel, value)    has(slot)    value(index)    channels()
//   ahead(axis), behind(axis)          1 / spacing where that neighbour exists, else 0
//   report(index, value)               contributes to the stage's totals
#pragma once
#include "arithmetic.h"

namespace gputv {

struct Offset {
  int along[4];
};

PIXEL constexpr Offset here() { return {{0, 0, 0, 0}}; }

PIXEL constexpr Offset moved(Offset from, int axis, int by) {
  return {{from.along[0] + (axis == 0) * by, from.along[1] + (axis == 1) * by,
           from.along[2] + (axis == 2) * by, from.along[3] + (axis == 3) * by}};
}

PIXEL constexpr Offset next(int axis) { return moved(here(), axis, 1); }
PIXEL constexpr Offset previous(int axis) { return moved(here(), axis, -1); }

// A stage declares the names of its fields and of its values, in order. Each back end compares them with
// those of the array form before the stage first runs.
#define GPUTV_NAMES(LIST, ...) \
  enum { __VA_ARGS__ };        \
  static constexpr const char* LIST = #__VA_ARGS__;
#define FIELDS(...) GPUTV_NAMES(FIELD_NAMES, __VA_ARGS__)
#define SCALARS(...) GPUTV_NAMES(VALUE_NAMES, __VA_ARGS__)

// Whether `names` reads "fields; values".
PIXEL constexpr bool names_match(const char* names, const char* fields, const char* values) {
  while (*fields && *names == *fields) ++names, ++fields;
  if (*fields || *names++ != ';' || *names++ != ' ') return false;
  while (*values && *names == *values) ++names, ++values;
  return *names == *values;
}

enum class Totals { none, sums, maxima };

// What every stage knows: D spatial axes, and the regulariser's order (1 for TV, 2 for TGV).
// The primal is (u, w) and the dual (p, q); w and q exist at order 2 only.
template <int D, int Order>
struct Space {
  static constexpr int AXES = D;
  static constexpr int W_PARTS = Order == 2 ? D : 0;
  static constexpr int STRAINS = Order == 2 ? D * (D + 1) / 2 : 0;
  static constexpr int PRIMALS = 1 + W_PARTS;
  static constexpr int DUALS = D + STRAINS;

  static constexpr const char* VALUE_NAMES = "";
  static constexpr bool ONE_COLOUR = false;  // if set, value 0 is the colour to visit
  static constexpr bool COUPLED = false;     // whether channels share a norm
  static constexpr Totals REPORTS = Totals::none;
  // If set, begin() and finish() replace run(), so that a scheduler can do other work while
  // a square root and a division complete.
  static constexpr bool STAGGERED = false;
  // Whether an error of 2 ulp does no harm. No stage of a certificate may say so.
  static constexpr bool FORGIVING = false;
  // A bit for each field that is seldom bound, and each value that is seldom other than zero.
  static constexpr unsigned RARE_FIELDS = 0, RARE_VALUES = 0;
  // And for each map. Only a scheduler's most general loop need look for them, so a plain solve pays nothing.
  static constexpr unsigned MAPS = 0;
  // Whether it runs in every iteration, and so is worth loops for small images, for edges and for its one map.
  static constexpr bool HOT = false;
  static constexpr bool LOOKS_BEHIND = true;  // if not, the first row is like the others
  static constexpr bool WIDE = Order == 2;  // whether its fields have many components
};

template <class Stage, class S>
PIXEL void run_stage(S& s) {
  if constexpr (Stage::STAGGERED) Stage::finish(s, Stage::begin(s));
  else Stage::run(s);
}

// N components, and the factor that projects them.
template <int N, class V>
struct Projection {
  V parts[N], factor;
};

// q holds the diagonal, then sqrt(2) times each entry below it, so its length is Frobenius.
template <int D>
PIXEL constexpr int entry(int a, int b) {
  return a == b ? a : D + (a > b ? a * (a - 1) / 2 + b : b * (b - 1) / 2 + a);
}

template <class T>
PIXEL constexpr T root_half() { return T(0.70710678118654752440); }

// A number times the weight map in that slot, if there is one.
template <class S>
PIXEL auto mapped(const S& s, int slot, typename S::T number) {
  return s.has(slot) ? number * s.get(slot, 0, 0) : spread<typename S::V>(number);
}

// The confidence in that slot. Its zeros, at missing pixels and beyond the image, count as 1, since they would
// turn an infinite limit into NaN.
template <class S>
PIXEL auto trust(const S& s, int slot, int c) {
  const auto one = typename S::V{} + 1, given = s.has(slot) ? s.get(slot, 0, c) : one;
  return given > 0 ? given : one;
}

// An amount over a map, or zero where that is.
template <class S, class V>
PIXEL V per_map(const S& s, int slot, V amount, int c = 0) {
  if (!s.has(slot)) return amount;
  const V factor = s.get(slot, 0, c);
  return factor > 0 ? amount / factor : V{};
}

template <class S>
PIXEL auto forward(const S& s, int slot, int part, int c, int axis) {
  return s.ahead(axis) * (s.get(slot, part, c, next(axis)) - s.get(slot, part, c));
}

// The negative adjoint of forward.
template <class S>
PIXEL auto backward(const S& s, int slot, int part, int c, int axis) {
  return s.ahead(axis) * s.get(slot, part, c) - s.behind(axis) * s.get(slot, part, c, previous(axis));
}

template <int D, class S>
PIXEL auto divergence(const S& s, int slot, int c) {
  auto sum = backward(s, slot, 0, c, 0);
  UNROLL for (int a = 1; a < D; ++a) sum += backward(s, slot, a, c, a);
  return sum;
}

// out = E w, where w starts at part `first` of the slot.
template <int D, class S, class V>
PIXEL void strain(const S& s, int slot, int first, int c, V* out) {
  UNROLL for (int a = 0; a < D; ++a) {
    out[a] = forward(s, slot, first + a, c, a);
    UNROLL for (int b = 0; b < a; ++b)
      out[entry<D>(a, b)] = root_half<typename S::T>() *
                            (forward(s, slot, first + b, c, a) + forward(s, slot, first + a, c, b));
  }
}

// Component a of -E* q, where q starts at part `first` of the slot.
template <int D, class S>
PIXEL auto strain_divergence(const S& s, int slot, int first, int c, int a) {
  auto sum = backward(s, slot, first + a, c, a);
  UNROLL for (int b = 0; b < D; ++b)
    if (b != a) sum += root_half<typename S::T>() * backward(s, slot, first + entry<D>(a, b), c, b);
  return sum;
}

// out = K (u, w) = (grad u - w, E w), where w starts at part `first` of its slot.
template <int D, int Order, class S, class V>
PIXEL void apply_k(const S& s, int image, int primal_w, int first, int c, V* out) {
  UNROLL for (int a = 0; a < D; ++a) out[a] = forward(s, image, 0, c, a);
  if constexpr (Order == 2) {
    UNROLL for (int a = 0; a < D; ++a) out[a] -= s.get(primal_w, first + a, c);
    strain<D>(s, primal_w, first, c, out + D);
  }
}

template <int N, class V>
PIXEL V dot(const V* a, const V* b) {
  V sum = a[0] * b[0];
  UNROLL for (int i = 1; i < N; ++i) sum = fused(a[i], b[i], sum);
  return sum;
}

}  // namespace gputv
