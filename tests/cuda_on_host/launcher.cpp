// One launch of `march`, as a program. It follows the kernel's source in one translation unit.
//
// Standard input has the blocks, the threads, the bytes of shared memory, whether to run the
// threads backwards, and the count of arguments, as 64-bit integers. Each argument is then its kind
// and its size, likewise, and its bytes. Those that the kernel may write go to standard output.
//
// With REAL_THREADS each CUDA thread is one of the system's, which a sanitizer can watch. Without,
// it is a fiber, which is hundreds of times faster.

#include <setjmp.h>
#include <ucontext.h>

#include <barrier>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <memory>
#include <thread>
#include <type_traits>
#include <vector>

#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size)
#endif

thread_local Index threadIdx, blockIdx;
Index blockDim;

// More than any card has.
alignas(16) double shared[32768];

namespace {

[[noreturn]] void fail(const char* cause) {
  std::fprintf(stderr, "%s\n", cause);
  std::_Exit(2);
}

int64_t read_number() {
  int64_t number;
  if (std::fread(&number, sizeof number, 1, stdin) != 1) fail("The launch is cut short.");
  return number;
}

// As in `__init__.py`.
enum Kind { INT32, INT32_ARRAY, FLOAT64_ARRAY };

struct Argument {
  int64_t kind, size;
  char* bytes;  // No more than were sent, so that an overrun shows.
  bool is_written;
};

template <class Parameter>
Parameter as_parameter(Argument& argument) {
  using Item = std::remove_pointer_t<Parameter>;
  if constexpr (std::is_pointer_v<Parameter>) {
    constexpr bool is_whole = std::is_same_v<std::remove_const_t<Item>, int>;
    static_assert(is_whole || alignof(Item) == alignof(double));
    const bool is_of_kind = argument.kind == (is_whole ? INT32_ARRAY : FLOAT64_ARRAY);
    if (!is_of_kind || argument.size % sizeof(Item)) fail("An array is not of its parameter's type.");
    argument.is_written = !std::is_const_v<Item>;
    return reinterpret_cast<Parameter>(argument.bytes);
  } else {
    static_assert(std::is_same_v<Parameter, int>);
    if (argument.kind != INT32) fail("A number is not of its parameter's type.");
    return *reinterpret_cast<int*>(argument.bytes);
  }
}

template <class... Parameters>
std::function<void()> bound(void (*kernel)(Parameters...), std::vector<Argument>& arguments) {
  if (arguments.size() != sizeof...(Parameters)) fail("The count of arguments is wrong.");
  auto next = arguments.begin();
  const std::tuple<Parameters...> values{as_parameter<Parameters>(*next++)...};
  return [=] { std::apply(kernel, values); };
}

std::function<void()> kernel;
int64_t blocks, shared_bytes;
bool is_backwards;

// What a block finds in shared memory must not matter. These bytes are NaN.
void spoil_shared_memory() { std::memset(shared, 0xFF, shared_bytes); }

#ifdef REAL_THREADS

std::unique_ptr<std::barrier<>> barrier;

void wait_for_all() { barrier->arrive_and_wait(); }

void run_block(unsigned block) {
  barrier = std::make_unique<std::barrier<>>(blockDim.x);
  std::vector<std::jthread> threads;
  for (unsigned thread = 0; thread < blockDim.x; ++thread) {
    threads.emplace_back([=] {
      threadIdx.x = thread;
      blockIdx.x = block;
      kernel();
    });
  }
}

#else

// ucontext starts a fiber. It asks the system at every switch, so later ones are by _longjmp.
struct Fiber {
  static constexpr size_t STACK = 1 << 15;
  std::unique_ptr<char[]> stack{new char[STACK]};
  jmp_buf place;
  bool has_started = false;
};

std::vector<Fiber> fibers;
jmp_buf scheduler;
unsigned finished;

void wait_for_all() {
  if (!_setjmp(fibers[threadIdx.x].place)) _longjmp(scheduler, 1);
}

void live() {
  for (;;) {
    kernel();
    ++finished;
    wait_for_all();
  }
}

void resume(Fiber& fiber) {
  if (_setjmp(scheduler)) return;
  if (fiber.has_started) _longjmp(fiber.place, 1);
  fiber.has_started = true;
  ucontext_t context;
  getcontext(&context);
  context.uc_stack = {};
  context.uc_stack.ss_sp = fiber.stack.get();
  context.uc_stack.ss_size = Fiber::STACK;
  makecontext(&context, live, 0);
  setcontext(&context);
}

void run_block(unsigned block) {
  fibers.resize(blockDim.x);
  blockIdx.x = block;
  for (finished = 0; !finished;) {
    for (unsigned turn = 0; turn < blockDim.x; ++turn) {
      threadIdx.x = is_backwards ? blockDim.x - 1 - turn : turn;
      resume(fibers[threadIdx.x]);
    }
  }
  if (finished != blockDim.x) fail("Some threads wait at a barrier that others never reach.");
}

#endif

}  // namespace

void __syncthreads() { wait_for_all(); }

int main() {
  blocks = read_number();
  blockDim.x = read_number();
  shared_bytes = read_number();
  is_backwards = read_number();
  std::vector<Argument> arguments(read_number());
  for (Argument& argument : arguments) {
    argument = {read_number(), read_number()};
    argument.bytes = new char[argument.size];
    if (std::fread(argument.bytes, 1, argument.size, stdin) != size_t(argument.size)) {
      fail("The launch is cut short.");
    }
  }
  kernel = bound(march, arguments);
  ASAN_POISON_MEMORY_REGION(reinterpret_cast<char*>(shared) + shared_bytes,
                            sizeof shared - shared_bytes);
  for (unsigned block = 0; block < blocks; ++block) {
    spoil_shared_memory();
    run_block(block);
  }
  // Those that it may not write are left empty.
  for (const Argument& argument : arguments) {
    const int64_t size = argument.is_written ? argument.size : 0;
    std::fwrite(&size, sizeof size, 1, stdout);
    std::fwrite(argument.bytes, 1, size, stdout);
    delete[] argument.bytes;
  }
}
