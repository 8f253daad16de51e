// What the Python faces of the CPU kernels share.
#pragma once
#include <nanobind/nanobind.h>

#include <stdexcept>
#include <string>

#include "processor.h"

namespace nb = nanobind;

namespace gputv {

// Asked once, since a virtual machine takes microseconds to answer.
inline const InstructionSets SUPPORTED = find_instruction_sets();

inline void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(what);
}

// Returns what `function<T>()` gives in the namespace of that instruction set.
#if defined(GPUTV_AVX)
#define RETURN_FOR_AVX(instructions, function)                                    \
  if (instructions == "avx512" && SUPPORTED.avx512) return avx512::function<T>(); \
  if (instructions == "avx2" && SUPPORTED.avx2) return avx2::function<T>();
#else
#define RETURN_FOR_AVX(instructions, function)
#endif
#define RETURN_FOR_INSTRUCTIONS(instructions, function)                             \
  RETURN_FOR_AVX(instructions, function)                                            \
  require(instructions == "baseline", "this processor lacks that instruction set"); \
  return baseline::function<T>();

void bind_line(nb::module_& module);
void bind_shrinkage(nb::module_& module);
void bind_torus(nb::module_& module);

}  // namespace gputv
