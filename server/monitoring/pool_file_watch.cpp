#include "server/monitoring/pool_file_watch.h"

#include <pthread.h>
#include <sys/stat.h>

#include <cerrno>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <utility>

#include <fmt/core.h>

#include "server/monitoring/logging.h"

namespace stillcached {
namespace {

PoolFileState look_up(const std::filesystem::path& path, const FileDescriptor& file) {
  struct stat named{};
  const int error = stat(path.c_str(), &named) == 0 ? 0 : errno;
  // Check the open file after the name, so that a file that is deleted between the two calls is not
  // reported as moved.
  struct stat served{};
  if (fstat(file.get(), &served) != 0) {
    // NFS returns ESTALE for a file that another machine has deleted.
    return errno == ESTALE ? PoolFileState::deleted : PoolFileState::unknown;
  }
  if (error == 0) {
    const bool is_same = named.st_dev == served.st_dev && named.st_ino == served.st_ino;
    return is_same ? PoolFileState::in_place : PoolFileState::replaced;
  }
  if (served.st_nlink == 0) return PoolFileState::deleted;
  const bool leads_nowhere = error == ENOENT || error == ENOTDIR || error == ELOOP;
  return leads_nowhere ? PoolFileState::moved : PoolFileState::unknown;
}

void log_change(const std::filesystem::path& path, PoolFileState before, PoolFileState now) {
  const auto warn = [&](std::string_view event, std::string_view way_out) {
    logging::warning(fmt::format(
        "{} was {} while in use: its items are still served, but the next start will not find "
        "them; {}save them with stillcache dump before the server stops",
        path.string(), event, way_out));
  };
  if (now == PoolFileState::deleted) warn("deleted", "");
  if (now == PoolFileState::replaced) warn("replaced by another file", "");
  if (now == PoolFileState::moved) warn("moved or renamed", "put it back, change -e, or ");
  if (now == PoolFileState::in_place && is_lost(before)) {
    logging::notice(fmt::format("{} is back in its place", path.string()));
  }
}

}  // namespace

struct PoolFileWatch::Shared {
  std::mutex mutex;
  std::condition_variable changed;
  bool is_stopping = false;
  bool has_stopped = false;
};

PoolFileWatch::PoolFileWatch(const std::filesystem::path& path, FileDescriptor file,
                             std::atomic<PoolFileState>& state)
    : shared_(std::make_shared<Shared>()) {
  state = PoolFileState::in_place;
  // Symbolic links are not resolved in advance, since the next start will also follow them anew.
  thread_ = std::thread([shared = shared_, path = absolute(path), file = std::move(file), &state] {
    pthread_setname_np(pthread_self(), "pool-file");
    std::unique_lock lock(shared->mutex);
    while (!shared->is_stopping) {
      lock.unlock();
      const PoolFileState now = look_up(path, file);
      lock.lock();
      if (shared->is_stopping) break;
      if (now != state) log_change(path, state, now);
      state = now;
      shared->changed.wait_for(lock, std::chrono::seconds(1), [&] { return shared->is_stopping; });
    }
    shared->has_stopped = true;
    shared->changed.notify_all();
  });
}

PoolFileWatch::~PoolFileWatch() {
  std::unique_lock lock(shared_->mutex);
  shared_->is_stopping = true;
  shared_->changed.notify_all();
  if (shared_->changed.wait_for(lock, std::chrono::seconds(1),
                                [this] { return shared_->has_stopped; })) {
    thread_.join();
  } else {
    thread_.detach();
  }
}

}  // namespace stillcached
