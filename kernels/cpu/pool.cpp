#include "pool.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>

#ifdef _WIN32
#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <windows.h>
#else
#include <pthread.h>
#endif

namespace gputv {
namespace {

// Passes follow each other within microseconds, and waking a sleeper takes far longer.
constexpr std::chrono::microseconds PATIENCE{300};

template <class Ready>
bool spin_until(Ready ready) {
  const auto deadline = std::chrono::steady_clock::now() + PATIENCE;
  while (!ready()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::yield();
  }
  return true;
}

class Pool {
 public:
  std::mutex owner;

  void run(std::size_t count, int helpers, const std::function<void(std::size_t)>& work) {
    std::unique_lock lock(state_);
    try {
      for (; workers_ < helpers; ++workers_) std::thread([this] { serve(); }).detach();
    } catch (const std::system_error&) {
      // The system has no more threads to give; those that exist share the work.
    }
    work_ = &work;
    count_ = count;
    next_ = 0;
    seats_ = helpers;
    failure_ = nullptr;
    lock.unlock();
    posted_.notify_all();
    drain();
    lock.lock();
    seats_ = 0;
    lock.unlock();
    spin_until([this] { return busy_ == 0; });
    lock.lock();
    finished_.wait(lock, [this] { return busy_ == 0; });
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  void drain() {
    try {
      for (std::size_t i; (i = next_++) < count_;) (*work_)(i);
    } catch (...) {
      std::lock_guard lock(state_);
      if (!failure_) failure_ = std::current_exception();
    }
  }

  void serve() {
    for (;;) {
      spin_until([this] { return seats_ > 0; });
      std::unique_lock lock(state_);
      posted_.wait(lock, [this] { return seats_ > 0; });
      --seats_;
      ++busy_;
      lock.unlock();
      drain();
      lock.lock();
      if (--busy_ == 0) finished_.notify_one();
    }
  }

  std::mutex state_;
  std::condition_variable posted_, finished_;
  const std::function<void(std::size_t)>* work_ = nullptr;
  std::size_t count_ = 0;
  std::atomic<std::size_t> next_{0};
  std::atomic<int> seats_{0}, busy_{0};
  int workers_ = 0;
  std::exception_ptr failure_;
};

// Never destroyed: its detached workers use it until the process ends. A forked child has none
// of those workers, and perhaps their locks, so it starts a new pool.
Pool* pool = [] {
#ifndef _WIN32
  pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
#endif
  return new Pool;
}();

struct Block {
  std::unique_ptr<char[]> bytes;
  std::size_t size = 0;
};

Block& own_block() {
#ifdef _WIN32
  // MinGW frees a thread_local before it runs the destructor (GCC's bug 83562).
  static const DWORD slot = FlsAlloc([](void* block) { delete static_cast<Block*>(block); });
  if (slot == FLS_OUT_OF_INDEXES) throw std::bad_alloc();
  if (!FlsGetValue(slot) && !FlsSetValue(slot, new Block)) throw std::bad_alloc();
  return *static_cast<Block*>(FlsGetValue(slot));
#else
  thread_local Block block;
  return block;
#endif
}

}  // namespace

char* thread_memory(std::size_t bytes) {
  Block& block = own_block();
  if (block.size < bytes || block.size > std::max<std::size_t>(4 * bytes, 1 << 25)) {
    block = {};
    block = {std::unique_ptr<char[]>(new char[bytes]), bytes};
  }
  return block.bytes.get();
}

void in_parallel(std::size_t count, int threads, const std::function<void(std::size_t)>& work) {
  const int helpers = int(std::min<std::size_t>(count, threads)) - 1;
  if (helpers > 0) {
    std::unique_lock lock(pool->owner, std::try_to_lock);
    if (lock) return pool->run(count, helpers, work);
  }
  for (std::size_t i = 0; i < count; ++i) work(i);
}

}  // namespace gputv
