// Arithmetic that reads the same on one GPU value and on a CPU vector of values.
// NVRTC has no standard headers, so nothing under pixel/ includes one.
#pragma once

#if defined(__CUDACC__)
#define PIXEL __device__ __forceinline__
#define UNROLL _Pragma("unroll")
#define UNROLL_ALL UNROLL
#elif defined(__GNUC__) || defined(__clang__)
#define PIXEL inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 9")
#define UNROLL_ALL _Pragma("GCC unroll 32")
#else
#define PIXEL __forceinline
#define UNROLL
#define UNROLL_ALL
#endif

namespace gputv {

constexpr int SLOTS = 7;    // fields that one stage can bind
constexpr int VALUES = 12;  // scalars that one stage can take
constexpr int TOTALS = 3;   // sums or maxima that one stage can report

// Lanes<V> supplies root, fused, log1p, magnitude and single, which rounds to float32.
// Each scheduler specialises it for its values.
template <class V>
struct Lanes;

template <class V> PIXEL V root(V a) { return Lanes<V>::root(a); }
template <class V> PIXEL V magnitude(V a) { return Lanes<V>::magnitude(a); }
template <class V, class T> PIXEL V spread(T a) { return a - V{}; }

// a b + c. Of a sum of two products, the compiler would round a different one in each copy of a loop.
template <class V> PIXEL V fused(V a, V b, V c) { return Lanes<V>::fused(a, b, c); }

// Both return b when a is NaN. Projections rely on that for 0 / 0.
template <class V> PIXEL V least(V a, V b) { return a < b ? a : b; }
template <class V> PIXEL V most(V a, V b) { return a > b ? a : b; }

template <class V, class T>
PIXEL V clamp(V a, T low, T high) { return least(most(a, spread<V>(low)), spread<V>(high)); }

// The part of a that lies outside [low, high].
template <class V, class T>
PIXEL V beyond(V a, T low, T high) { return a - clamp(a, low, high); }

// Whether a site may trade 2 ulp for speed. It then supplies `inverse_root`.
template <class S>
constexpr bool ROUGH = false;

template <class S, class V>
PIXEL V over_root(V a, V square) {
  if constexpr (ROUGH<S>) return a * S::inverse_root(square);
  else return a / root(square);
}

// The factor that takes a vector of squared length `square` into the ball of that radius.
template <class V, class T>
PIXEL V into_ball(V square, T radius) { return least(radius / root(square), V{} + 1); }

}  // namespace gputv
