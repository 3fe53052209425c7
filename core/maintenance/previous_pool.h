#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

#include "core/maintenance/item_count.h"

namespace stillcached {

/// POOL.previous: the old file of a pool that a start has replaced with one that lacks most of its
/// items. Requires the pool's lock, and a pool that is a file.
///
/// Where there are hard links, the old file is not copied. It gets a second name,
/// POOL.previous-pending, before its successor takes the first; and only after that does it
/// displace an earlier POOL.previous. So at any crash `settle` can tell from the names what is left
/// to do.
class PreviousPool {
 public:
  /// Of a symbolic link, it lies beside the file that the link names.
  explicit PreviousPool(const std::filesystem::path& pool);

  const std::filesystem::path& path() const { return path_; }
  /// Nothing if there is no such file.
  std::optional<std::uint64_t> size_bytes() const;

  /// Why the pool's file cannot be kept, if the medium is unfit, or would not have ample room left
  /// after `wanted_bytes` more are taken. The room of an earlier POOL.previous counts as free.
  std::optional<std::string> lack_of_room(Medium medium, std::uint64_t wanted_bytes) const;

  /// Why an earlier POOL.previous must not give way to a pool of `count` items, if it must not.
  std::optional<std::string> reason_to_spare(const std::optional<ItemCount>& count,
                                             const Clock& clock, const StoreOptions& options) const;

  /// Removes the earlier one now, if `wanted_bytes` are not free without that.
  void make_room(std::uint64_t wanted_bytes) const;

  /// For the moment when the successor is written, and has yet to take the pool's name. Throws with
  /// the cause.
  void prepare() const;

  /// Finishes `prepare` if the pool was replaced since, and otherwise undoes it.
  void settle() const noexcept;

  /// A command for the shell.
  std::string command_to_go_back() const;

 private:
  const std::filesystem::path pool_;
  const std::filesystem::path path_;
  const std::filesystem::path pending_;
};

}  // namespace stillcached
