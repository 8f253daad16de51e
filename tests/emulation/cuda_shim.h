// Lets a host compiler build the CUDA source. runtime.cpp schedules its threads.

// Parsing <math.h>, and inlining by force, would take most of each build's time.
extern "C" {
float sqrtf(float) noexcept, fabsf(float) noexcept, log1pf(float) noexcept;
double sqrt(double) noexcept, fabs(double) noexcept, log1p(double) noexcept;
}
#define always_inline

// A GPU's is good to 2 ulp, and this one is always that far off, up or down by a hash of its argument.
inline float rsqrtf(float a) {
  const float exact = float(1 / sqrt(a));
  if (!(0 < exact && exact < 1e38f)) return exact;
  const bool up = __builtin_bit_cast(unsigned, a) * 2654435761u >> 31;
  return __builtin_bit_cast(float, __builtin_bit_cast(unsigned, exact) + (up ? 2 : -2));
}

inline int __float_as_int(float a) { return __builtin_bit_cast(int, a); }

struct Dim { unsigned x; };
extern Dim threadIdx, blockIdx, gridDim;
extern unsigned shim_shared_used;
extern "C" void shim_barrier();

// With internal linkage, AddressSanitizer guards the shared arrays of templates too.
#define __global__ static
#define __shared__ static
#define DYNAMIC_SHARED(T, name, count) alignas(16) static T name[count]; shim_shared_used = sizeof name
#define __ldg(address) (*(address))
#define __launch_bounds__(...)
#define __syncthreads() shim_barrier()

// A kernel's library has no other zeroed data that matters, so this range is its shared memory.
extern "C" __attribute__((visibility("hidden"))) char __bss_start[], _end[];

template <class Argument>
Argument parameter_of(void (*)(Argument));

extern "C" char* shared_begin() { return __bss_start; }
extern "C" char* shared_end() { return _end; }

#define SHIM_EXPORT(index, ...)                                                             \
  extern "C" void body##index(const void* argument) {                                       \
    __VA_ARGS__(*static_cast<const decltype(parameter_of(__VA_ARGS__))*>(argument));        \
  }
