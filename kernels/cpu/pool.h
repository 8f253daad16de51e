// Worker threads that outlive a call.
#pragma once
#include <cstddef>
#include <functional>

#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
#endif

namespace gputv {

// Duals decay geometrically in flat regions, and subnormal numbers are many times slower.
class FlushSubnormals {
#if defined(__SSE2__) || defined(_M_X64)
  const unsigned saved_ = _mm_getcsr();

 public:
  FlushSubnormals() { _mm_setcsr(saved_ | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(saved_); }
#endif
};

// Calls work(0) ... work(count - 1) on up to `threads` threads, the caller's among them.
// While another call holds the workers, the caller does all its own work.
// The first exception that `work` throws is rethrown here.
void in_parallel(std::size_t count, int threads, const std::function<void(std::size_t)>& work);

}  // namespace gputv
