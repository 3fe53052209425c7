#pragma once

#include <cstddef>
#include <exception>
#include <functional>
#include <list>
#include <optional>

#include "core/base/background_thread.h"
#include "core/base/pacer.h"
#include "core/index/rehash_threads.h"
#include "core/store.h"

namespace stillcached {

/// Runs one step of resizing the index, for a rehash thread. Requires an epoch.
ResizeOutcome step_resize(Catalog& catalog);

/// Runs one step of the cleaner. Returns whether more work is waiting.
bool step_cleaner(Store& store, LogReading reading = LogReading::proceeds);

/// Runs a store's background threads for as long as it exists: the rehash threads, the cleaner and,
/// on a disk, the sync thread and those of core/paging. The cleaner's thread also rebuilds the
/// index if it is found damaged.
class Housekeeping {
 public:
  /// Called with the error if the rebuild of a damaged index fails. It must end the process, since
  /// no request can be served any more.
  using GiveUp = std::function<void(const std::exception&)>;

  Housekeeping(
      Store& store, std::size_t rehash_thread_count,
      GiveUp give_up = [](const std::exception& error) { die(error.what()); });
  Housekeeping(const Housekeeping&) = delete;
  Housekeeping& operator=(const Housekeeping&) = delete;
  ~Housekeeping();

 private:
  void start_rehash_threads();
  void start_paging_threads();
  std::chrono::microseconds clean_or_rebuild();
  std::chrono::microseconds clean();

  Store& store_;
  const std::size_t rehash_thread_count_;
  const GiveUp give_up_;
  /// While the cleaner's thread runs, only that thread may use this member.
  std::optional<RehashThreads> rehash_threads_;
  Pacer reading_pacer_;
  std::optional<BackgroundThread> cleaner_thread_;
  std::optional<BackgroundThread> sync_thread_;
  std::list<BackgroundThread> page_readers_;
  Doorbell index_folios_doorbell_;
  std::optional<BackgroundThread> index_folios_thread_;
  Doorbell tier_watch_doorbell_;
  std::optional<BackgroundThread> tier_watch_thread_;
};

}  // namespace stillcached
