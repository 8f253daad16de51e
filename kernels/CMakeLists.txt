cmake_minimum_required(VERSION 3.18...3.31)
project(gputv LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

nanobind_add_module(_native NOMINSIZE cpu/line.cpp cpu/module.cpp cpu/pool.cpp cpu/torus.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)

add_subdirectory(cpu)

install(TARGETS _native LIBRARY DESTINATION gputv)
