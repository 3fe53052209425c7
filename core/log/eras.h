/// Sequence numbers order the records of one key. The high bits of a sequence number are an era,
/// which is a counter for the whole pool. The era advances when a segment opens, at each flush_all
/// or flush_prefix, and with the clock, so it tells whether a record was written before or after
/// such an event. It also advances when a key has used up its CAS ids: see cas_ids.h.
#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include "core/base/doorbell.h"
#include "core/pool/pool.h"

namespace stillcached {

using Era = std::uint64_t;
using Sequence = std::uint64_t;

/// The bits that count within an era. The count cannot overflow: each number is used by a record,
/// opening a segment starts a new era, and the open segments cannot hold this many records.
inline constexpr int kSequenceBitsPerEra = 24;

constexpr Era era_of(Sequence sequence) { return sequence >> kSequenceBitsPerEra; }
constexpr Sequence first_sequence_of(Era era) { return era << kSequenceBitsPerEra; }

/// Every era is below this, because KeyLocks uses the top bit of a sequence number as its lock bit.
inline constexpr Era kEraLimit = era_of(~Sequence{0} >> 1);

/// Holds and advances the pool's current era. Thread-safe.
///
/// The era always stays below a ceiling that is durable in the root. A restart resumes at that
/// ceiling, so no sequence number is issued twice, even if the record that had it was lost.
class Eras {
 public:
  /// `keeper` wakes the thread that calls `keep_ceiling_ahead`.
  Eras(const Pool& pool, Doorbell& keeper);

  Era current() const { return current_; }

  /// Starts a new era and returns it. Returns nothing if the ceiling has to be raised first.
  [[nodiscard]] std::optional<Era> advance();

  /// If the era is near the ceiling, raises the ceiling and syncs the root. Only one thread at a
  /// time may call this.
  void keep_ceiling_ahead();

  /// Lowers the ceiling to just above the current era at a clean stop, so that the next start skips
  /// no era. The caller syncs the root.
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
