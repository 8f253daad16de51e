// Runs a grid one block at a time, with one fiber for each thread of the block.
#include <algorithm>
#include <numeric>
#include <random>
#include <vector>

struct Dim { unsigned x; };
Dim threadIdx, blockIdx, gridDim;
unsigned shim_shared_used;

#if defined(__x86_64__) && defined(__ELF__)
using Context = void*;
extern "C" void shim_switch(Context* from, Context* to);
asm(R"(
  .text
shim_switch:
  push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov (%rsi), %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx
  ret
)");
static void prepare(Context* context, char* stack, size_t size, void (*entry)()) {
  void** top = reinterpret_cast<void**>(stack + size);
  top[-2] = reinterpret_cast<void*>(entry);
  *context = top - 8;
}
#else
#include <ucontext.h>
using Context = ucontext_t;
static void shim_switch(Context* from, Context* to) { swapcontext(from, to); }
static void prepare(Context* context, char* stack, size_t size, void (*entry)()) {
  getcontext(context);
  context->uc_stack.ss_sp = stack;
  context->uc_stack.ss_size = size;
  makecontext(context, entry, 0);
}
#endif

namespace {

constexpr size_t STACK = 33 * 1024, MOST_THREADS = 1024;
alignas(64) char stacks[MOST_THREADS][STACK];
Context scheduler, fibers[MOST_THREADS];
bool finished[MOST_THREADS];
void (*kernel)(const void*);
const void* argument;

void fiber() {
  for (;;) {
    kernel(argument);
    finished[threadIdx.x] = true;
    shim_switch(&fibers[threadIdx.x], &scheduler);
  }
}

// Orders are 0 for forward, 1 for reversed, and any other number for a seed to shuffle with.
void arrange(std::vector<unsigned>& items, unsigned order, std::minstd_rand& random) {
  std::iota(items.begin(), items.end(), 0);
  if (order == 1) std::reverse(items.begin(), items.end());
  if (order > 1) std::shuffle(items.begin(), items.end(), random);
}

}  // namespace

extern "C" void shim_barrier() { shim_switch(&fibers[threadIdx.x], &scheduler); }

// Runs the blocks [first, first + count). Returns 1 if only some threads reach a barrier, and 2 if the
// kernel uses more than `dynamic` bytes of dynamic shared memory.
extern "C" int shim_launch(void (*body)(const void*), const void* arguments, unsigned grid, unsigned first,
                           unsigned count, unsigned width, unsigned order, unsigned dynamic,
                           volatile char* shared, volatile char* shared_end) {
  kernel = body;
  argument = arguments;
  gridDim.x = grid;
  shim_shared_used = 0;
  std::minstd_rand random(order);
  std::vector<unsigned> blocks(count), threads(width);
  arrange(blocks, order, random);
  for (unsigned t = 0; t < width; ++t) prepare(&fibers[t], stacks[t], STACK, fiber);
  for (unsigned block : blocks) {
    blockIdx.x = first + block;
    volatile char* byte = shared;  // all ones are NaN in both precisions
    for (; byte + sizeof(long) <= shared_end; byte += sizeof(long)) *reinterpret_cast<volatile long*>(byte) = -1;
    for (; byte < shared_end; ++byte) *byte = -1;
    std::fill_n(finished, width, false);
    for (unsigned done = 0; done < width;) {
      arrange(threads, order, random);
      for (unsigned t : threads) {
        threadIdx.x = t;
        shim_switch(&scheduler, &fibers[t]);
      }
      done = std::count(finished, finished + width, true);
      if (done && done < width) return 1;
    }
  }
  return shim_shared_used > dynamic ? 2 : 0;
}
