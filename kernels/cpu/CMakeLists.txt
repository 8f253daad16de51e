# The row kernels take most of the build's time. In a folder of their own, their objects outlive the
# top-level cache, which every isolated `pip install` clears.

include(CheckCXXCompilerFlag)

# Takes GCC's options. No fast-math: NaN marks missing pixels, and the certificates assume IEEE rounding.
function(add_row_kernels isa)
  set(options ${ARGN})
  if(NOT CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
    list(APPEND options -ffp-contract=fast -fno-math-errno -fno-trapping-math)
    if(MSVC)
      list(TRANSFORM options PREPEND "/clang:")
    endif()
  endif()
  foreach(real float double)
    add_library(rows_${isa}_${real} OBJECT rows.cpp spectra.cpp $<$<STREQUAL:${real},float>:blocks.cpp>)
    target_compile_definitions(rows_${isa}_${real} PRIVATE GPUTV_ISA=${isa} GPUTV_REAL=${real})
    target_compile_options(rows_${isa}_${real} PRIVATE ${options})
    target_sources(_native PRIVATE $<TARGET_OBJECTS:rows_${isa}_${real}>)
  endforeach()
endfunction()

add_row_kernels(baseline)

if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(WARNING
    "MSVC has no vector extensions, so gputv's kernels will be scalar, and 4 to 9 times slower. Add the "
    "\"C++ Clang tools for Windows\" in Visual Studio's installer, and run: pip install . -C cmake.args=-TClangCL")
  return()
endif()

# The compiler is asked, because CMAKE_SYSTEM_PROCESSOR names the host in some builds for another processor.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#ifndef __x86_64__\n#error\n#endif\nint main() {}" GPUTV_TARGETS_X86_64)
if(NOT GPUTV_TARGETS_X86_64)
  return()
endif()

set(unaligned)
if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC aligns a Windows stack to only 16 bytes, yet spills wider vectors with aligned moves (its bug 54412).
  set(unaligned -Wa,-muse-unaligned-vector-move)
  check_cxx_compiler_flag(${unaligned} GPUTV_HAS_UNALIGNED_MOVES)
  if(NOT GPUTV_HAS_UNALIGNED_MOVES)
    message(WARNING "AVX2 with MinGW needs binutils 2.38 or newer, so gputv's kernels will use only SSE2.")
    return()
  endif()
endif()
target_compile_definitions(_native PRIVATE GPUTV_AVX)
add_row_kernels(avx2 -mavx2 -mfma -mtune=skylake ${unaligned})
add_row_kernels(avx512 -mavx512f -mavx512dq -mavx512vl -mfma -mtune=skylake-avx512 ${unaligned})
