#pragma once

#include <atomic>
#include <cstdint>

#include "core/base/doorbell.h"

namespace stillcached {

/// Coordinates the rebuild of an index that is found damaged while the store is serving. Any thread
/// reports the damage here, and batches learn here that they must wait. Thread-safe.
class IndexHealth {
 public:
  /// `rebuilder` wakes the thread that rebuilds.
  explicit IndexHealth(Doorbell& rebuilder) : rebuilder_(rebuilder) {}

  void note_damage() {
    is_damaged_ = true;
    rebuilder_.ring();
  }
  bool is_damaged() const { return is_damaged_; }

  /// A thread that finds this true after entering an epoch must leave the epoch again, and wait.
  bool is_being_rebuilt() const { return is_being_rebuilt_; }
  /// Whether all other threads have left their epochs. From then on they wait for the rebuild;
  /// until then the rebuild waits for them.
  bool is_rebuilder_alone() const { return is_rebuilder_alone_; }
  std::uint64_t rebuilds() const { return rebuilds_; }

  void begin_rebuild() { is_being_rebuilt_ = true; }
  void note_all_have_left() { is_rebuilder_alone_ = true; }
  void end_rebuild() {
    is_rebuilder_alone_ = false;
    ++rebuilds_;
    is_damaged_ = false;
    is_being_rebuilt_ = false;
  }

 private:
  Doorbell& rebuilder_;
  std::atomic<bool> is_damaged_{false};
  std::atomic<bool> is_being_rebuilt_{false};
  std::atomic<bool> is_rebuilder_alone_{false};
  std::atomic<std::uint64_t> rebuilds_{0};
};

}  // namespace stillcached
