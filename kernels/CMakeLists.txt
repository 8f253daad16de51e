cmake_minimum_required(VERSION 3.18...3.31)
project(gputv LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

nanobind_add_module(_native NOMINSIZE cpu/module.cpp cpu/pool.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)

# No fast-math: NaN marks missing pixels, and the certificates assume IEEE rounding.
function(add_row_kernels isa)
  foreach(real float double)
    add_library(rows_${isa}_${real} OBJECT cpu/rows.cpp)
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
  endif()
endif()

install(TARGETS _native LIBRARY DESTINATION gputv)
