// Moves values between the lanes of vectors.
#pragma once
#include "pack.h"

namespace gputv::GPUTV_ISA {

template <class V>
struct Shuffles {
  using T = GPUTV_REAL;
  static constexpr int N = sizeof(V) / sizeof(T);

#if defined(__AVX2__) && PACK_BYTES == 32
  // Shuffles across the two halves of a vector are slow on some processors, so loads and stores do that part.
  static constexpr int H = N / 2;

  static PIXEL V load_halves(const T* low, const T* high) {
    return V(_mm256_loadu2_m128(reinterpret_cast<const float*>(high), reinterpret_cast<const float*>(low)));
  }
  static PIXEL void store_halves(T* low, T* high, V values) {
    _mm256_storeu2_m128(reinterpret_cast<float*>(high), reinterpret_cast<float*>(low), __m256(values));
  }
#else
  static constexpr int H = N;

  static PIXEL V load_halves(const T* low, const T*) { return *reinterpret_cast<const Pack<T>::Unaligned*>(low); }
  static PIXEL void store_halves(T* low, T*, V values) { *reinterpret_cast<Pack<T>::Unaligned*>(low) = values; }
#endif

  // Of 2 N values: those at even places, and those at odd ones.
  static PIXEL void load_pairs(const T* from, V& even, V& odd) {
    const V a = load_halves(from, from + N), b = load_halves(from + H, from + N + H);
    even = chosen(a, b, [](int i) { return within_half(i, 2 * (i % H)); });
    odd = chosen(a, b, [](int i) { return within_half(i, 2 * (i % H) + 1); });
  }

  static PIXEL void store_pairs(T* to, V even, V odd) {
    store_halves(to, to + N, chosen(even, odd, [](int i) { return zipped(i, i % H); }));
    store_halves(to + H, to + N + H, chosen(even, odd, [](int i) { return zipped(i, H + i % H); }));
  }

  // Swaps ever smaller blocks across the diagonal.
  template <int Side = N / 2>
  static PIXEL void transpose(V* rows) {
    if constexpr (Side > 0) {
      UNROLL for (int pair = 0; pair < N / 2; ++pair) {
        const int r = pair / Side * 2 * Side + pair % Side;
        const V a = rows[r], b = rows[r + Side];
#if defined(__AVX2__) && PACK_BYTES == 32
        if constexpr (Side == H) {
          rows[r] = V(_mm256_insertf128_ps(__m256(a), _mm256_castps256_ps128(__m256(b)), 1));
          rows[r + Side] = V(_mm256_insertf128_ps(__m256(b), _mm256_extractf128_ps(__m256(a), 1), 0));
          continue;
        }
#endif
        rows[r] = chosen(a, b, [](int i) { return i & Side ? N + i - Side : i; });
        rows[r + Side] = chosen(a, b, [](int i) { return i & Side ? N + i : i + Side; });
      }
      transpose<Side / 2>(rows);
    }
  }

 private:
  // Value j of the halves of a and then b that hold lane i.
  static constexpr int within_half(int i, int j) { return i / H * H + j % H + j / H * N; }
  static constexpr int zipped(int i, int j) { return i / H * H + j / 2 + j % 2 * N; }

  // Lane i takes value source(i) of a and then b. With constant sources, this is one or two instructions.
  template <class Source>
  static PIXEL V chosen(V a, V b, Source source) {
#if defined(GPUTV_VECTORS) && !defined(__clang__)
    typename Lanes<V>::Bits sources{};
    _Pragma("GCC unroll 16") for (int i = 0; i < N; ++i) sources[i] = source(i);
    return __builtin_shuffle(a, b, sources);
#elif defined(GPUTV_VECTORS)
    V result;
    _Pragma("unroll") for (int i = 0; i < N; ++i) result[i] = source(i) < N ? a[source(i)] : b[source(i) - N];
    return result;
#else
    return source(0) ? b : a;
#endif
  }
};

}  // namespace gputv::GPUTV_ISA
