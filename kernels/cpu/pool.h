// Worker threads that outlive a call.
#pragma once
#include <cstddef>
#include <functional>

namespace gputv {

// Calls work(0) ... work(count - 1) on up to `threads` threads, the caller's among them.
// While another call holds the workers, the caller does all its own work.
// The first exception that `work` throws is rethrown here.
void in_parallel(std::size_t count, int threads, const std::function<void(std::size_t)>& work);

// Memory that stays with this thread until it asks again or ends, since the first touch of fresh pages costs
// as much as a pass.
char* thread_memory(std::size_t bytes);

}  // namespace gputv
