#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/catalog/quota.h"
#include "core/catalog/space_waiters.h"
#include "core/log/record.h"
#include "core/paging/page_reader.h"
#include "core/tier/tier_read.h"

namespace stillcached {

/// The result of one attempt at a request. No thread may wait inside a batch. So a request that
/// cannot finish yet changes nothing that a reader could see, and is run again, from the start, in
/// a later batch.
enum class RequestStatus {
  done,
  unfinished,  ///< a large value has written as many pieces as one batch allows
  must_wait,   ///< a write must wait for the cleaner or a rehash thread, or is throttled
  must_read,   ///< it must wait while its PendingRequest `is_reading`
  out_of_memory,
};

/// The state that a request keeps from one attempt to the next. Batch::end_request clears it.
struct PendingRequest {
  /// The pieces of a new run that are in the log so far.
  struct Staged {
    std::string key;
    PieceRun run;
    Sequence kept_version = 0;         ///< identifies the old value that the run extends, if any
    std::uint64_t index_rebuilds = 0;  ///< count at the start; a later rebuild drops the pieces
    std::uint32_t pieces_written = 0;
    std::size_t written_bytes = 0;   ///< total size of the pieces' records
    std::size_t admitted_bytes = 0;  ///< admitted by LargeWrites
    std::size_t granted_bytes = 0;   ///< granted by the Quota
  };

  bool is_reading() const {
    return (read && !read->is_done) || (tier_read && tier_read->outcome() == IoOutcome::pending);
  }
  /// The memory that its reads from the tier take.
  std::size_t tier_bytes() const {
    std::size_t bytes = tier_read ? tier_read->bytes() : 0;
    for (const std::shared_ptr<TierRead>& ahead : tier_reads_ahead) bytes += ahead->bytes();
    return bytes;
  }
  /// Call this when the client has stopped taking replies, so that it holds up nobody else's reads.
  void leave_tier_budget() const {
    if (tier_read) tier_read->leave_budget();
    for (const std::shared_ptr<TierRead>& ahead : tier_reads_ahead) ahead->leave_budget();
  }

  std::optional<SpaceWaiters::Search> waiting_since;
  std::optional<Quota::MeasurementNumber> waiting_for_quota_since;
  std::unique_ptr<Staged> staged;
  std::shared_ptr<const PageRead> read;  ///< the last one that the request was parked for
  std::size_t read_count = 0;
  std::shared_ptr<TierRead> tier_read;  ///< of the value that the request needs
  /// Reads that were started for the connection's later requests. Batch::end_request keeps these.
  std::vector<std::shared_ptr<TierRead>> tier_reads_ahead;
};

}  // namespace stillcached
