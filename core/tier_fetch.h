#pragma once

#include <cstddef>
#include <memory>

#include "core/locked_key.h"
#include "core/tier/tier.h"

namespace stillcached {

/// Brings values from the tier for requests, so that a command finds each as if it lay in the pool.
/// Each Session has one. Not thread-safe. Every call but `end_batch` requires the batch's epoch,
/// and no key lock.
class TierFetch {
 public:
  /// What one connection may have read ahead. The last read may go beyond the bytes.
  static constexpr std::size_t kMostReadsAhead = 128;
  static constexpr std::size_t kMostBytesAhead = std::size_t{4} << 20;

  TierFetch(Tier& tier, ItemReader& reader, LogHead& head)
      : tier_(tier), catalog_(reader.catalog()), reader_(reader), head_(head) {}

  /// See Batch::fetch.
  RequestStatus fetch(const Key& key, PendingRequest& pending);
  /// See Batch::read_from_tier.
  IoOutcome read(const Key& key, PendingRequest& pending);
  /// See Batch::fetch_ahead.
  bool fetch_ahead(const Key& key, PendingRequest& pending);
  /// Lets the reads begin that the batch has asked for.
  void end_batch();

 private:
  /// The key's record if it is a stub that a client may see.
  Reference find_stub(const Key& key) const;
  IoOutcome read_stub(const Key& key, Reference reference, PendingRequest& pending);
  std::shared_ptr<TierRead> take_or_start_read(const Key& key, const Stub& stub,
                                               PendingRequest& pending);
  RequestStatus erase_unreadable(const Key& key, const TierRead& read, PendingRequest& pending);
  bool is_worth_promoting(const Key& key, Reference stub) const;
  void promote(const Key& key, Reference stub);

  Tier& tier_;
  Catalog& catalog_;
  ItemReader& reader_;
  LogHead& head_;
  bool has_started_reads_ = false;
};

}  // namespace stillcached
