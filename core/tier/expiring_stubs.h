#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "core/log/segment_usage.h"

namespace stillcached {

/// Counts some stubs by the expiry classes that their segments' usage has them in. It tells how
/// many that usage may have stopped counting, so that one short TTL casts no doubt on long ones.
class ExpiringStubs {
 public:
  void add(unsigned expiry_class, UnixTime expiry) {
    if (expiry != kNever) classes_[expiry_class].include({.items = 1, .first_expiry = expiry});
  }

  void remove(unsigned expiry_class) {
    if (classes_[expiry_class].items > 0) --classes_[expiry_class].items;
  }

  ExpiringStubs& operator+=(const ExpiringStubs& other) {
    for (unsigned number = 0; number < classes_.size(); ++number)
      classes_[number].include(other.classes_[number]);
    return *this;
  }

  /// At least as many as have expired.
  std::uint64_t possibly_expired(UnixTime now) const {
    std::uint64_t items = 0;
    for (const ExpiryClass& each : classes_) items += each.first_expiry <= now ? each.items : 0;
    return items;
  }

 private:
  struct ExpiryClass {
    std::uint32_t items = 0;
    UnixTime first_expiry = 0;  ///< none expires before this; means nothing without items

    void include(const ExpiryClass& other) {
      if (other.items == 0) return;
      first_expiry = items == 0 ? other.first_expiry : std::min(first_expiry, other.first_expiry);
      items += other.items;
    }
  };

  std::array<ExpiryClass, SegmentUsage::kClassCount> classes_;
};

}  // namespace stillcached
