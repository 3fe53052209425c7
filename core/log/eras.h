/// Sequence numbers order the records of one key. Their high bits are an era, which is global: it
/// advances when a segment opens, with each flush and with the clock, and so orders records against
/// those events. It also advances when a key has used up its CAS ids: see cas_ids.h.
#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include "core/base/doorbell.h"
#include "core/pool/pool.h"

namespace stillcached {

using Era = std::uint64_t;
using Sequence = std::uint64_t;

/// Every number goes to a record, and an era ends before the open segments can take this many.
inline constexpr int kSequenceBitsPerEra = 24;

constexpr Era era_of(Sequence sequence) { return sequence >> kSequenceBitsPerEra; }
constexpr Sequence first_sequence_of(Era era) { return era << kSequenceBitsPerEra; }

/// No era is this high: a sequence number leaves its top bit to the key locks.
inline constexpr Era kEraLimit = era_of(~Sequence{0} >> 1);

/// Keeps the era below a ceiling that is durable. A restart resumes at that ceiling, so no number
/// is issued twice, even if the records that had it were lost. Thread-safe.
class Eras {
 public:
  /// `keeper` wakes the thread that calls `keep_ceiling_ahead`.
  Eras(const Pool& pool, Doorbell& keeper);

  Era current() const { return current_; }

  /// Returns the new era, or nothing until the ceiling has been raised.
  [[nodiscard]] std::optional<Era> advance();

  /// Syncs if it has to. For one thread at a time.
  void keep_ceiling_ahead();

  /// For a clean stop, so that the next start skips no era. The caller syncs the root.
  void lower_ceiling();

 private:
  Era lead() const;
  bool is_near_ceiling() const { return durable_ceiling_ <= current_ + lead() / 2; }

  const Pool& pool_;
  Doorbell& keeper_;
  const Era first_;
  std::atomic<Era> current_;
  std::atomic<Era> durable_ceiling_;
};

}  // namespace stillcached
