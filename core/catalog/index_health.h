#pragma once

#include <atomic>
#include <cstdint>

#include "core/base/doorbell.h"

namespace stillcached {

/// Whether the index was found damaged while in use, and how far its rebuild is. Thread-safe.
class IndexHealth {
 public:
  /// `rebuilder` wakes the thread that rebuilds.
  explicit IndexHealth(Doorbell& rebuilder) : rebuilder_(rebuilder) {}

  void note_damage() {
    is_damaged_ = true;
    rebuilder_.ring();
  }
  bool is_damaged() const { return is_damaged_; }

  /// One who enters an epoch and then finds this leaves again, and waits.
  bool is_being_rebuilt() const { return is_being_rebuilt_; }
  /// Whether all have left, so that they wait for the rebuild, and not it for one of them.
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
