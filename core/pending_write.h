#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "core/catalog/quota.h"
#include "core/catalog/space_waiters.h"
#include "core/log/record.h"

namespace stillcached {

/// Nobody waits inside a batch. A write that cannot finish changes nothing that a reader could see,
/// and its command is run again, from the start, in a later batch.
enum class WriteStatus {
  done,
  unfinished,  ///< a large value has had its share of this batch
  must_wait,   ///< for the cleaner or a rehash thread
  out_of_memory,
};

/// What a command carries from one try to the next. It ends with Batch::end_write.
struct PendingWrite {
  /// The pieces of a large value that are in the log so far.
  struct Staged {
    std::string key;
    LargeValue value;
    Sequence kept_version = 0;         ///< of the old value that the pieces include, if any
    std::uint64_t index_rebuilds = 0;  ///< a later one does away with the pieces
    std::uint32_t pieces_written = 0;
    std::size_t written_bytes = 0;   ///< of the pieces' records
    std::size_t admitted_bytes = 0;  ///< by LargeWrites
    std::size_t granted_bytes = 0;   ///< by the Quota
  };

  std::optional<SpaceWaiters::Search> waiting_since;
  std::optional<Quota::MeasurementNumber> waiting_for_quota_since;
  std::unique_ptr<Staged> staged;
};

}  // namespace stillcached
