#include "core/pool/exit_mark.h"

#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <new>
#include <utility>

namespace stillcached {
namespace {

/// The list of robust futexes that the kernel walks when a thread ends. A robust pthread mutex
/// would also set the mark, but it keeps pointers beside its word, in the pool, and would follow
/// them even if they were damaged.
struct RobustList {
  robust_list_head head;
  robust_list entry;
};

void hold(std::atomic<std::uint32_t>& word, RobustList& list) {
  list.entry.next = &list.head.list;
  list.head.list.next = &list.entry;
  list.head.futex_offset = static_cast<long>(reinterpret_cast<std::uintptr_t>(&word) -
                                             reinterpret_cast<std::uintptr_t>(&list.entry));
  // Register the list first. Then a kill at any moment either leaves the word as it was, or makes
  // the kernel set the mark.
  syscall(SYS_set_robust_list, &list.head, sizeof(list.head));
  word = static_cast<std::uint32_t>(gettid());
}

/// Leaves signals to the threads that expect them. SIGBUS stays unblocked, since a fault must be
/// handled by the thread that causes it.
void block_signals() {
  sigset_t signals;
  sigfillset(&signals);
  sigdelset(&signals, SIGBUS);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

}  // namespace

// The list is in shared memory since the OOM killer may take private pages before the thread ends.
ExitMark::ExitMark(std::atomic<std::uint32_t>& word)
    : list_(sizeof(RobustList), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1) {
  std::promise<void> holding;
  const std::future<void> is_held = holding.get_future();
  holder_ =
      std::thread([this, &word, holding = std::move(holding), end = end_.get_future()]() mutable {
        block_signals();
        pthread_setname_np(pthread_self(), "exit-mark");
        hold(word, *new (list_.bytes().data()) RobustList{});
        holding.set_value();
        end.wait();
      });
  is_held.wait();
}

ExitMark::~ExitMark() {
  end_.set_value();
  // The kernel sets the mark before it wakes the joining thread, so the mark is set on return.
  holder_.join();
}

bool ExitMark::is_on(const std::atomic<std::uint32_t>& word) { return word == FUTEX_OWNER_DIED; }

bool ExitMark::is_available() {
  // The size of zero is invalid on purpose: only a kernel that has the call answers with EINVAL.
  return syscall(SYS_set_robust_list, nullptr, 0) != 0 && errno == EINVAL;
}

}  // namespace stillcached
