/// The compiler includes this before each file of the scheduled build. It puts a scheduling point
/// at each of the built-in functions that std::atomic is made of, so the store needs no hooks.
#pragma once

namespace stillcached::testing {

/// The scheduler may run other threads here. Outside its threads, these do nothing.
void at_atomic_load() noexcept;
void before_atomic_store() noexcept;
/// The caller spins until another thread has done something.
void wait_for_other_threads() noexcept;

/// A load has a point after it too, since plain accesses to what it has found come next.
struct AroundAtomicLoad {
  [[gnu::always_inline]] AroundAtomicLoad() noexcept { at_atomic_load(); }
  [[gnu::always_inline]] ~AroundAtomicLoad() { at_atomic_load(); }
};

}  // namespace stillcached::testing

// NOLINTBEGIN(bugprone-reserved-identifier): the names are the compiler's.
#define STILLCACHED_LOAD(call) (::stillcached::testing::AroundAtomicLoad(), call)
#define STILLCACHED_STORE(call) (::stillcached::testing::before_atomic_store(), call)

#define __atomic_load(...) STILLCACHED_LOAD(__atomic_load(__VA_ARGS__))
#define __atomic_load_n(...) STILLCACHED_LOAD(__atomic_load_n(__VA_ARGS__))
#define __atomic_store(...) STILLCACHED_STORE(__atomic_store(__VA_ARGS__))
#define __atomic_store_n(...) STILLCACHED_STORE(__atomic_store_n(__VA_ARGS__))
#define __atomic_exchange(...) STILLCACHED_STORE(__atomic_exchange(__VA_ARGS__))
#define __atomic_exchange_n(...) STILLCACHED_STORE(__atomic_exchange_n(__VA_ARGS__))
#define __atomic_compare_exchange(...) STILLCACHED_STORE(__atomic_compare_exchange(__VA_ARGS__))
#define __atomic_compare_exchange_n(...) STILLCACHED_STORE(__atomic_compare_exchange_n(__VA_ARGS__))
#define __atomic_fetch_add(...) STILLCACHED_STORE(__atomic_fetch_add(__VA_ARGS__))
#define __atomic_fetch_sub(...) STILLCACHED_STORE(__atomic_fetch_sub(__VA_ARGS__))
#define __atomic_fetch_and(...) STILLCACHED_STORE(__atomic_fetch_and(__VA_ARGS__))
#define __atomic_fetch_or(...) STILLCACHED_STORE(__atomic_fetch_or(__VA_ARGS__))
#define __atomic_fetch_xor(...) STILLCACHED_STORE(__atomic_fetch_xor(__VA_ARGS__))
#define __atomic_add_fetch(...) STILLCACHED_STORE(__atomic_add_fetch(__VA_ARGS__))
#define __atomic_sub_fetch(...) STILLCACHED_STORE(__atomic_sub_fetch(__VA_ARGS__))
#define __atomic_and_fetch(...) STILLCACHED_STORE(__atomic_and_fetch(__VA_ARGS__))
#define __atomic_or_fetch(...) STILLCACHED_STORE(__atomic_or_fetch(__VA_ARGS__))
#define __atomic_xor_fetch(...) STILLCACHED_STORE(__atomic_xor_fetch(__VA_ARGS__))
#define __sync_bool_compare_and_swap(...) \
  STILLCACHED_STORE(__sync_bool_compare_and_swap(__VA_ARGS__))

#define __builtin_ia32_pause() ::stillcached::testing::wait_for_other_threads()
// NOLINTEND(bugprone-reserved-identifier)
