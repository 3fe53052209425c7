#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>

#include "core/base/check.h"
#include "core/base/cpu.h"
#include "core/index/engine.h"
#include "core/log/cas_ids.h"
#include "core/log/eras.h"

namespace stillcached {

/// Striped spin locks that serialize the writers of each key, the cleaner included. Readers never
/// take them. Thread-safe. A thread holds one stripe at a time, or takes them all in order.
///
/// A stripe's lock word also holds the last sequence number that was issued under it. So the
/// sequence numbers of each key rise, without a counter that all writers share.
class KeyLocks {
  using Stripe = std::atomic<std::uint64_t>;

 public:
  static constexpr std::size_t kStripeCount = 2048;

  class Guard {
   public:
    Guard(KeyLocks& locks, Hash hash)
        : stripe_(locks.stripes_[hash % kStripeCount]), last_sequence_(lock(stripe_)) {}
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard() { unlock(stripe_, last_sequence_); }

    /// Issues the next sequence number. Requires that the caller has already reserved room in the
    /// log for the record, because that is what bounds how many numbers one era can need.
    Sequence next_sequence(const Eras& eras) {
      const Era era = eras.current();
      last_sequence_ = std::max(last_sequence_ + 1, first_sequence_of(era));
      CHECK(era_of(last_sequence_) == era);
      return last_sequence_;
    }

    /// Whether the next sequence number can be turned into a CAS id. If not, the caller must start
    /// a new era before it writes an item.
    bool has_cas_id_left(const Eras& eras) const {
      return last_sequence_ + 1 < first_sequence_of(eras.current()) + CasIds::kIdsPerEra;
    }

   private:
    Stripe& stripe_;
    Sequence last_sequence_;
  };

  /// Excludes every writer.
  class GuardAll {
   public:
    explicit GuardAll(KeyLocks& locks) : locks_(locks) {
      for (Stripe& stripe : locks_.stripes_) lock(stripe);
    }
    GuardAll(const GuardAll&) = delete;
    GuardAll& operator=(const GuardAll&) = delete;
    ~GuardAll() {
      for (Stripe& stripe : locks_.stripes_) unlock(stripe, stripe & ~kLocked);
    }

   private:
    KeyLocks& locks_;
  };

  void prefetch_stripe(Hash hash) const { prefetch(&stripes_[hash % kStripeCount]); }

  /// Returns once the thread that holds the key's lock now, if any, has released it.
  void await_holder(Hash hash) const {
    const Stripe& stripe = stripes_[hash % kStripeCount];
    const std::uint64_t word = stripe;
    for (Backoff backoff; (word & kLocked) != 0 && stripe == word;) backoff.pause();
  }

 private:
  static constexpr std::uint64_t kLocked = std::uint64_t{1} << 63;

  static Sequence lock(Stripe& stripe) {
    for (Backoff backoff;; backoff.pause()) {
      // Relaxed: the load only supplies the expected value for the compare-exchange.
      std::uint64_t word = stripe.load(std::memory_order_relaxed);
      if ((word & kLocked) == 0 && stripe.compare_exchange_weak(word, word | kLocked)) return word;
    }
  }

  // Release: the next holder of the stripe sees the changes that were made under it.
  static void unlock(Stripe& stripe, Sequence last) {
    stripe.store(last, std::memory_order_release);
  }

  alignas(kCacheLineBytes) std::array<Stripe, kStripeCount> stripes_{};
};

}  // namespace stillcached
