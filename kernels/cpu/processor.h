// What differs between compilers and processors: vectors, instruction sets, and the floating-point mode.
#pragma once

// clang-cl has GCC's vectors and assembly, but does not define __GNUC__.
// Defining GPUTV_SCALAR gives any compiler the code that MSVC gets, so that it can be tested elsewhere.
#if (defined(__GNUC__) || defined(__clang__)) && !defined(GPUTV_SCALAR)
#define GPUTV_VECTORS
#endif

#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
#elif defined(_M_ARM64)
#include <float.h>
#endif

namespace gputv {

// Duals decay geometrically in flat regions, and subnormal numbers are many times slower.
class FlushSubnormals {
#if defined(__SSE2__) || defined(_M_X64)
  using Mode = unsigned;
  static constexpr Mode FLUSH = 0x8040;  // FTZ and DAZ in MXCSR
  static Mode get() { return _mm_getcsr(); }
  static void set(Mode mode) { _mm_setcsr(mode); }
#elif defined(__aarch64__)
  using Mode = unsigned long long;
  static constexpr Mode FLUSH = 1 << 24;  // FZ in FPCR, which covers inputs and results
  static Mode get() {
    Mode mode;
    __asm__ __volatile__("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  static void set(Mode mode) { __asm__ __volatile__("msr fpcr, %0" : : "r"(mode) : "memory"); }
#elif defined(_M_ARM64)
  using Mode = unsigned;
  static constexpr Mode FLUSH = _DN_FLUSH;
  static Mode get() { return _controlfp(0, 0); }
  static void set(Mode mode) { _controlfp(mode, _MCW_DN); }
#else
  using Mode = unsigned;
  static constexpr Mode FLUSH = 0;
  static Mode get() { return 0; }
  static void set(Mode) {}
#endif
  const Mode saved_ = get();

 public:
  FlushSubnormals() { set(saved_ | FLUSH); }
  ~FlushSubnormals() { set(saved_); }
};

// Those beyond the baseline that were compiled, and that both the processor and the system support.
struct InstructionSets {
  bool avx2, avx512;
};

#if defined(GPUTV_AVX)

struct Registers {
  unsigned a, b, c, d;
};

// By hand, since __builtin_cpu_supports needs a runtime library that clang-cl does not link.
inline Registers cpuid(unsigned leaf) {
  Registers found;
  __asm__("cpuid" : "=a"(found.a), "=b"(found.b), "=c"(found.c), "=d"(found.d) : "a"(leaf), "c"(0));
  return found;
}

// A bit for each kind of register that the system saves when it changes threads.
inline unsigned saved_registers() {
  unsigned low, high;
  __asm__ __volatile__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return low;
}

inline InstructionSets find_instruction_sets() {
  constexpr unsigned FMA_OSXSAVE = 1 << 12 | 1 << 27, AVX2 = 1 << 5, AVX512_F_DQ_VL = 1 << 16 | 1 << 17 | 1u << 31;
  constexpr unsigned YMM = 0x06, ZMM = 0xe0;
  const auto all = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  if (cpuid(0).a < 7 || !all(cpuid(1).c, FMA_OSXSAVE)) return {};
  const unsigned features = cpuid(7).b, saved = saved_registers();
  const bool avx2 = all(features, AVX2) && all(saved, YMM);
  return {avx2, avx2 && all(features, AVX512_F_DQ_VL) && all(saved, ZMM)};
}

#else

inline InstructionSets find_instruction_sets() { return {}; }

#endif

}  // namespace gputv
