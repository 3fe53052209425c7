#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

#include "core/maintenance/item_count.h"

namespace stillcached {

/// Manages POOL.previous. When a start replaces a pool with one that lacks most of its items, the
/// old file is kept under that name, so that the operator can go back to it. Requires the pool's
/// lock, and a pool that is a file.
///
/// If the file system has hard links, the old file is not copied. It is first linked as
/// POOL.previous-pending. Then the new file takes the pool's name. Only after that is the pending
/// name renamed over any earlier POOL.previous. So after a crash at any point, `settle` can tell
/// from the names what is left to do.
class PreviousPool {
 public:
  /// If `pool` is a symbolic link, POOL.previous lies beside the link's target.
  explicit PreviousPool(const std::filesystem::path& pool);

  const std::filesystem::path& path() const { return path_; }
  /// Nothing if there is no such file.
  std::optional<std::uint64_t> size_bytes() const;

  /// Returns the reason if the pool's file cannot be kept: the medium is unsuitable, or would not
  /// have ample room left after `wanted_bytes` more are taken. The room of an earlier POOL.previous
  /// counts as free.
  std::optional<std::string> lack_of_room(Medium medium, std::uint64_t wanted_bytes) const;

  /// Returns the reason if an earlier POOL.previous must not be replaced by a pool of `count`
  /// items.
  std::optional<std::string> reason_to_spare(const std::optional<ItemCount>& count,
                                             const Clock& clock, const StoreOptions& options) const;

  /// Removes the earlier POOL.previous at once, if fewer than `wanted_bytes` are free.
  void make_room(std::uint64_t wanted_bytes) const;

  /// Gives the old file its pending name. Call it after the new file is written, and before that
  /// takes the pool's name. Throws with the cause.
  void prepare() const;

  /// Renames the pending file to POOL.previous if the pool has been replaced since `prepare`, and
  /// otherwise removes the pending name.
  void settle() const noexcept;

  /// Returns the shell command that puts POOL.previous back in the pool's place.
  std::string command_to_go_back() const;

 private:
  const std::filesystem::path pool_;
  const std::filesystem::path path_;
  const std::filesystem::path pending_;
};

}  // namespace stillcached
