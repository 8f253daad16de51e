// What the Python faces of the CPU kernels share.
#pragma once
#include <nanobind/nanobind.h>

#include <stdexcept>
#include <string>

#if defined(GPUTV_AVX2) && defined(_MSC_VER)
#include <intrin.h>
#endif

namespace nb = nanobind;

namespace gputv {

inline bool has_avx2() {
#if !defined(GPUTV_AVX2)
  return false;
#elif defined(_MSC_VER)
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  constexpr int FMA_AND_OSXSAVE = 1 << 12 | 1 << 27;
  return (basic[2] & FMA_AND_OSXSAVE) == FMA_AND_OSXSAVE && extended[1] & 1 << 5 && (_xgetbv(0) & 6) == 6;
#else
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
}

inline bool has_avx512() {
#if defined(GPUTV_AVX512)
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
#else
  return false;
#endif
}

inline void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(what);
}

// Returns what `function<T>()` gives in the namespace of that instruction set.
#if defined(GPUTV_AVX2)
#define RETURN_FOR_AVX2(instructions, function) \
  if (instructions == "avx2" && has_avx2()) return avx2::function<T>();
#else
#define RETURN_FOR_AVX2(instructions, function)
#endif
#if defined(GPUTV_AVX512)
#define RETURN_FOR_AVX512(instructions, function) \
  if (instructions == "avx512" && has_avx512()) return avx512::function<T>();
#else
#define RETURN_FOR_AVX512(instructions, function)
#endif
#define RETURN_FOR_INSTRUCTIONS(instructions, function)                             \
  RETURN_FOR_AVX512(instructions, function)                                         \
  RETURN_FOR_AVX2(instructions, function)                                           \
  require(instructions == "baseline", "this processor lacks that instruction set"); \
  return baseline::function<T>();

void bind_line(nb::module_& module);
void bind_torus(nb::module_& module);

}  // namespace gputv
