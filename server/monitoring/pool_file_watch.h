#pragma once

#include <atomic>
#include <filesystem>
#include <memory>
#include <thread>

#include "core/base/file_descriptor.h"
#include "server/monitoring/pool_file_state.h"

namespace stillcached {

/// Looks once a second whether `path` still names the pool's file, and logs each change.
///
/// A look-up may hang, so it has a thread of its own, for which not even the destructor waits long.
class PoolFileWatch {
 public:
  /// Requires the directory that `path` is relative to. `file` must not hold the pool's lock, since
  /// it may outlive this. `state` is written until this goes.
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
