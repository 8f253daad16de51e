cmake_minimum_required(VERSION 3.18...3.31)
project(gputv LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

if(CMAKE_CXX_COMPILER_ID MATCHES "Clang" AND NOT MSVC)
  # nanobind 3.1 uses stderr, which neither the limited API nor a recent libc++ declares for it.
  add_compile_options(-includestdio.h)
endif()

# STABLE_ABI takes effect from Python 3.12, so one wheel serves every later version.
nanobind_add_module(_native STABLE_ABI NOMINSIZE cpu/line.cpp cpu/module.cpp cpu/pool.cpp cpu/shrinkage.cpp cpu/torus.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)
if(MINGW)
  # Python does not search the PATH for MinGW's own libraries.
  target_link_options(_native PRIVATE -static)
endif()

add_subdirectory(cpu)

install(TARGETS _native LIBRARY DESTINATION gputv)
