#pragma once

#include <cstddef>
#include <exception>
#include <functional>
#include <optional>

#include "core/base/background_thread.h"
#include "core/index/rehash_threads.h"
#include "core/store.h"

namespace stillcached {

/// One step of a rehash thread, inside an epoch.
ResizeOutcome step_resize(Catalog& catalog);

/// One step of the cleaner. Returns whether more is waiting.
bool step_cleaner(Store& store);

/// A store's background threads: the rehash threads, the cleaner, which also rebuilds an index that
/// is found damaged, and, on a disk, the one that syncs.
class Housekeeping {
 public:
  /// Is told why such a rebuild has failed, and ends the process: no request can be served.
  using GiveUp = std::function<void(const std::exception&)>;

  Housekeeping(
      Store& store, std::size_t rehash_thread_count,
      GiveUp give_up = [](const std::exception& error) { die(error.what()); });

 private:
  void start_rehash_threads();
  std::chrono::microseconds clean_or_rebuild();

  Store& store_;
  const std::size_t rehash_thread_count_;
  const GiveUp give_up_;
  /// Belongs to the cleaner's thread while that runs.
  std::optional<RehashThreads> rehash_threads_;
  std::optional<BackgroundThread> cleaner_thread_;
  std::optional<BackgroundThread> sync_thread_;
};

}  // namespace stillcached
