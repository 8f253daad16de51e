// The vector of values that the current instruction set computes with.
// GCC and Clang get real vectors on any processor; other compilers get one lane.
#pragma once
#include <math.h>
#include <string.h>

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "../pixel/arithmetic.h"
#include "processor.h"

#if defined(GPUTV_VECTORS)
#define INLINED __attribute__((always_inline))  // for a lambda
#define APART __attribute__((noinline))
#else
#define INLINED
#define APART
#endif

namespace gputv {

template <class T>
struct Pack;

// Through memory, because GCC's vectoriser can drop a conversion to float and back.
static PIXEL float narrowed(double a) {
  volatile float rounded = float(a);
  return rounded;
}

#if defined(GPUTV_VECTORS)

#if defined(__AVX512F__)
#define PACK_BYTES 64
#define PACK_ROOT(x86, arm, scalar) return _mm512_sqrt_##x86(a)
#elif defined(__AVX2__)
#define PACK_BYTES 32
#define PACK_ROOT(x86, arm, scalar) return _mm256_sqrt_##x86(a)
#elif defined(__SSE2__)
#define PACK_BYTES 16
#define PACK_ROOT(x86, arm, scalar) return _mm_sqrt_##x86(a)
#elif defined(__aarch64__)
#define PACK_BYTES 16
#define PACK_ROOT(x86, arm, scalar) return vsqrtq_##arm(a)
#else
#define PACK_BYTES 16
#define PACK_ROOT(x86, arm, scalar)                               \
  for (unsigned i = 0; i < sizeof a / sizeof a[0]; ++i) a[i] = scalar(a[i]); \
  return a
#endif

#if defined(__AVX512F__)
#define PACK_FUSED(x86, arm) return _mm512_fmadd_##x86(a, b, c)
#elif defined(__FMA__) && defined(__AVX2__)
#define PACK_FUSED(x86, arm) return _mm256_fmadd_##x86(a, b, c)
#elif defined(__aarch64__)
#define PACK_FUSED(x86, arm) return vfmaq_##arm(c, a, b)
#else
#define PACK_FUSED(x86, arm) return a * b + c
#endif

#define DEFINE_PACK(T, Integer, x86, arm, suffix)                                        \
  template <>                                                                            \
  struct Pack<T> {                                                                       \
    typedef T V __attribute__((vector_size(PACK_BYTES)));                                \
    typedef T Unaligned __attribute__((vector_size(PACK_BYTES), aligned(sizeof(T))));    \
  };                                                                                     \
  template <>                                                                            \
  struct Lanes<Pack<T>::V> {                                                             \
    using V = Pack<T>::V;                                                                \
    typedef Integer Bits __attribute__((vector_size(PACK_BYTES)));                       \
    static PIXEL V root(V a) { PACK_ROOT(x86, arm, sqrt##suffix); }                      \
    static PIXEL V fused(V a, V b, V c) { PACK_FUSED(x86, arm); }                        \
    static PIXEL V magnitude(V a) { return V(Bits(a) & ~Bits(-V{})); }                   \
    static PIXEL V single(V a) {                                                         \
      for (unsigned i = 0; i < sizeof a / sizeof(T); ++i) a[i] = narrowed(a[i]);         \
      return a;                                                                          \
    }                                                                                    \
    static PIXEL V log1p(V a) {                                                          \
      for (unsigned i = 0; i < sizeof a / sizeof(T); ++i) a[i] = ::log1p##suffix(a[i]);  \
      return a;                                                                          \
    }                                                                                    \
  };

#else

#define DEFINE_PACK(T, Integer, x86, arm, suffix)                 \
  template <>                                                     \
  struct Pack<T> {                                                \
    using V = T;                                                  \
    using Unaligned = T;                                          \
  };                                                              \
  template <>                                                     \
  struct Lanes<T> {                                               \
    static PIXEL T root(T a) { return ::sqrt##suffix(a); }        \
    static PIXEL T fused(T a, T b, T c) { return a * b + c; }     \
    static PIXEL T magnitude(T a) { return ::fabs##suffix(a); }   \
    static PIXEL T single(T a) { return narrowed(a); }            \
    static PIXEL T log1p(T a) { return ::log1p##suffix(a); }      \
  };

#endif

DEFINE_PACK(float, int, ps, f32, f)
DEFINE_PACK(double, long long, pd, f64, )

}  // namespace gputv
