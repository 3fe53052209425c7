#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "core/catalog/quota.h"
#include "core/catalog/space_waiters.h"
#include "core/log/record.h"

namespace stillcached {

/// The result of one attempt at a write. No thread may wait inside a batch. So a write that cannot
/// finish yet changes nothing that a reader could see, and its command is run again, from the
/// start, in a later batch.
enum class WriteStatus {
  done,
  unfinished,  ///< a large value has written as many pieces as one batch allows
  must_wait,   ///< the write must wait for the cleaner or a rehash thread
  out_of_memory,
};

/// The state that a write command keeps from one attempt to the next. Batch::end_write clears it.
struct PendingWrite {
  /// The pieces of a large value that are in the log so far.
  struct Staged {
    std::string key;
    LargeValue value;
    Sequence kept_version = 0;         ///< identifies the old value that the pieces include, if any
    std::uint64_t index_rebuilds = 0;  ///< count at the start; a later rebuild drops the pieces
    std::uint32_t pieces_written = 0;
    std::size_t written_bytes = 0;   ///< total size of the pieces' records
    std::size_t admitted_bytes = 0;  ///< admitted by LargeWrites
    std::size_t granted_bytes = 0;   ///< granted by the Quota
  };

  std::optional<SpaceWaiters::Search> waiting_since;
  std::optional<Quota::MeasurementNumber> waiting_for_quota_since;
  std::unique_ptr<Staged> staged;
};

}  // namespace stillcached
