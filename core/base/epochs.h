/// Epoch-based reclamation: keeps records and buckets from being reused while a lock-free reader
/// may still be using them. A reader holds an EpochGuard for as long as it uses them.
///
/// A thread that wants to reuse memory first makes it unreachable, then takes a ticket, and reuses
/// the memory once the ticket has passed. No thread may wait for space, a sync or a socket inside
/// an epoch.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "core/base/cpu.h"

namespace stillcached {

/// Tracks which threads are inside an epoch, and since when. Thread-safe.
class Epochs {
 public:
  enum class Ticket : std::uint64_t {};

  static constexpr std::size_t kMaxParticipants = 384;

  [[nodiscard]] Ticket take_ticket() { return Ticket{current_.fetch_add(1)}; }

  /// Whether every thread that was inside an epoch when `ticket` was taken has left it since.
  /// Never blocks, so it may be asked from inside an epoch.
  bool has_passed(Ticket ticket) const;

  /// Takes a ticket and waits until it has passed. The caller is outside any epoch.
  void wait_out();

 private:
  friend class EpochParticipant;
  friend class EpochGuard;

  static constexpr std::uint64_t kOutside = 0;

  struct alignas(kCacheLineBytes) Seat {
    std::atomic<std::uint64_t> entered{kOutside};
    std::atomic<bool> taken{false};
  };

  Seat& take_seat();

  std::atomic<std::uint64_t> current_{1};
  std::atomic<std::size_t> seats_ever_taken_{0};
  std::array<Seat, kMaxParticipants> seats_;
};

/// Registers a thread with Epochs, so that it can enter epochs. Used by one thread at a time.
class EpochParticipant {
 public:
  explicit EpochParticipant(Epochs& epochs) : epochs_(epochs), seat_(epochs.take_seat()) {}
  EpochParticipant(const EpochParticipant&) = delete;
  EpochParticipant& operator=(const EpochParticipant&) = delete;
  ~EpochParticipant() { seat_.taken = false; }

 private:
  friend class EpochGuard;

  Epochs& epochs_;
  Epochs::Seat& seat_;
};

/// Holds its participant inside an epoch. Guards do not nest.
class EpochGuard {
 public:
  explicit EpochGuard(EpochParticipant& participant) : seat_(participant.seat_) {
    // A reclaiming thread may have checked this seat just before the store below, and so missed
    // this thread. But it advanced the epoch before it checked. The second load therefore orders
    // this thread after that advance, so this thread cannot reach what is being reclaimed.
    seat_.entered = participant.epochs_.current_.load();
    static_cast<void>(participant.epochs_.current_.load());
  }
  EpochGuard(const EpochGuard&) = delete;
  EpochGuard& operator=(const EpochGuard&) = delete;

  // Release: the reads made inside the epoch come before the reuse that its end allows.
  ~EpochGuard() { seat_.entered.store(Epochs::kOutside, std::memory_order_release); }

 private:
  Epochs::Seat& seat_;
};

}  // namespace stillcached
