// Lets a host compiler build the CUDA source. runtime.cpp schedules its threads.
#include <math.h>

struct Dim { unsigned x; };
extern Dim threadIdx, blockIdx, gridDim;
extern "C" void shim_barrier();

// With internal linkage, AddressSanitizer guards the shared arrays of templates too.
#define __global__ static
#define __shared__ static
#define __launch_bounds__(...)
#define __syncthreads() shim_barrier()

// A kernel's library has no other zeroed data that matters, so this range is its shared memory.
extern "C" __attribute__((visibility("hidden"))) char __bss_start[], _end[];

template <class Argument>
Argument parameter_of(void (*)(Argument));

#define SHIM_EXPORT(...)                                                                        \
  using Parameter = decltype(parameter_of(__VA_ARGS__));                                        \
  extern "C" void body(const void* argument) { __VA_ARGS__(*static_cast<const Parameter*>(argument)); } \
  extern "C" int argument_size() { return sizeof(Parameter); }                                  \
  extern "C" char* shared_begin() { return __bss_start; }                                       \
  extern "C" char* shared_end() { return _end; }
