# The row kernels take most of the build's time. In a folder of their own, their objects outlive the
# top-level cache, which every isolated `pip install` clears.

# No fast-math: NaN marks missing pixels, and the certificates assume IEEE rounding.
function(add_row_kernels isa)
  foreach(real float double)
    add_library(rows_${isa}_${real} OBJECT rows.cpp spectra.cpp)
    target_compile_definitions(rows_${isa}_${real} PRIVATE GPUTV_ISA=${isa} GPUTV_REAL=${real})
    target_compile_options(rows_${isa}_${real} PRIVATE ${ARGN})
    if(NOT MSVC)
      target_compile_options(rows_${isa}_${real} PRIVATE -ffp-contract=fast -fno-math-errno -fno-trapping-math)
    endif()
    target_sources(_native PRIVATE $<TARGET_OBJECTS:rows_${isa}_${real}>)
  endforeach()
endfunction()

add_row_kernels(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_compile_definitions(_native PRIVATE GPUTV_AVX2)
  if(MSVC)
    add_row_kernels(avx2 /arch:AVX2)
  else()
    add_row_kernels(avx2 -mavx2 -mfma -mtune=skylake)
    target_compile_definitions(_native PRIVATE GPUTV_AVX512)
    add_row_kernels(avx512 -mavx512f -mavx512dq -mavx512vl -mfma -mtune=skylake-avx512)
  endif()
endif()
