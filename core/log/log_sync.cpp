#include "core/log/log_sync.h"

#include <iterator>

namespace stillcached {

LogSync::LogSync(const Pool& pool) : pool_(pool) {
  if (!is_needed()) return;
  for (const ExtentId extent : pool.segments()) {
    const ExtentEntry& entry = pool.entry(extent);
    if (entry.sealed_era == 0 || entry.synced_bytes < entry.committed_bytes)
      unsynced_.insert(extent);
  }
}

void LogSync::note_open(ExtentId extent) {
  if (!is_needed()) return;
  const std::scoped_lock lock(opened_mutex_);
  opened_.push_back(extent);
  note_metadata_change();
}

void LogSync::forget(ExtentId extent) {
  if (!is_needed()) return;
  const std::scoped_lock locks(run_mutex_, opened_mutex_);
  std::erase(opened_, extent);
  unsynced_.erase(extent);
}

void LogSync::run(Lengths lengths) {
  if (!is_needed()) return;
  const std::scoped_lock run_lock(run_mutex_);
  const bool has_metadata_changed = has_metadata_changed_.exchange(false);
  {
    const std::scoped_lock lock(opened_mutex_);
    unsynced_.insert(opened_.begin(), opened_.end());
    opened_.clear();
  }
  bool has_synced_records = false;
  for (auto extent = unsynced_.begin(); extent != unsynced_.end();) {
    ExtentEntry& entry = pool_.entry(*extent);
    const bool is_sealed = entry.sealed_era != 0;
    const std::uint64_t committed_bytes = entry.committed_bytes;
    const std::uint64_t synced_bytes = entry.synced_bytes;
    if (committed_bytes > synced_bytes) {
      pool_.persistence().sync(pool_.at(pool_.start_of(*extent) + synced_bytes),
                               committed_bytes - synced_bytes);
      // The synced length is stored only after the sync, since the kernel may write the row to the
      // disk at any time.
      entry.synced_bytes = committed_bytes;
      lengths_lag_ = has_synced_records = true;
    }
    extent = is_sealed ? unsynced_.erase(extent) : std::next(extent);
  }
  if (has_synced_records) ++runs_with_records_;
  const bool owes_lengths = lengths_lag_ && lengths == Lengths::durable;
  if (!has_metadata_changed && !owes_lengths) return;
  const auto time = static_cast<UnixTime>(pool_.root().last_time);
  pool_.persistence().sync(pool_.metadata().data(), pool_.metadata().size());
  durable_time_ = time;
  lengths_lag_ = false;
}

}  // namespace stillcached
