#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "core/catalog/quota.h"
#include "core/catalog/space_waiters.h"
#include "core/log/record.h"
#include "core/paging/page_reader.h"

namespace stillcached {

/// The result of one attempt at a request. No thread may wait inside a batch. So a request that
/// cannot finish yet changes nothing that a reader could see, and is run again, from the start, in
/// a later batch.
enum class RequestStatus {
  done,
  unfinished,  ///< a large value has written as many pieces as one batch allows
  must_wait,   ///< a write must wait for the cleaner or a rehash thread, or is throttled
  must_read,   ///< it must wait for the PendingRequest's `read`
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

  bool is_reading() const { return read && !read->is_done; }

  std::optional<SpaceWaiters::Search> waiting_since;
  std::optional<Quota::MeasurementNumber> waiting_for_quota_since;
  std::unique_ptr<Staged> staged;
  std::shared_ptr<const PageRead> read;  ///< the last one that the request was parked for
  std::size_t read_count = 0;
};

}  // namespace stillcached
