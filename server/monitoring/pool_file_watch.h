#pragma once

#include <atomic>
#include <filesystem>
#include <memory>
#include <thread>

#include "core/base/file_descriptor.h"
#include "server/monitoring/pool_file_state.h"

namespace stillcached {

/// Checks once a second whether `path` still names the pool's file, and logs each change. If the
/// file is deleted, moved or replaced, the next start will not find the items.
///
/// A look-up may hang, so the checks run on their own thread. The destructor waits at most a second
/// for that thread, and then detaches it.
class PoolFileWatch {
 public:
  /// A relative `path` is resolved against the current working directory. `file` must not hold the
  /// pool's lock, since a detached thread may keep it open after this object is gone. `state` is
  /// updated until this object is destroyed.
  PoolFileWatch(const std::filesystem::path& path, FileDescriptor file,
                std::atomic<PoolFileState>& state);
  PoolFileWatch(const PoolFileWatch&) = delete;
  PoolFileWatch& operator=(const PoolFileWatch&) = delete;
  ~PoolFileWatch();

 private:
  struct Shared;

  const std::shared_ptr<Shared> shared_;
  std::thread thread_;
};

}  // namespace stillcached
