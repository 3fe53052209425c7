#include "core/pool/shared_blocks.h"

#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <array>
#include <new>
#include <span>

#include <fmt/format.h>

#include "core/base/text.h"

namespace stillcached {
namespace {

/// Calls `visit` with the start and end of each shared range from `offset` on, while it returns
/// true.
template <typename Visit>
void visit_shared_ranges(const BackingFile& backing_file, std::uint64_t offset, Visit visit) {
  constexpr std::uint32_t kRangesPerCall = 64;
  alignas(fiemap) std::array<std::byte, sizeof(fiemap) + kRangesPerCall * sizeof(fiemap_extent)>
      room{};
  while (offset < backing_file.size_bytes()) {
    auto* map = new (room.data()) fiemap{};
    map->fm_start = offset;
    map->fm_length = backing_file.size_bytes() - offset;
    map->fm_extent_count = kRangesPerCall;
    if (ioctl(backing_file.descriptor(), FS_IOC_FIEMAP, map) != 0 || map->fm_mapped_extents == 0)
      return;
    for (const fiemap_extent& range : std::span(&map->fm_extents[0], map->fm_mapped_extents)) {
      const std::uint64_t start = std::max<std::uint64_t>(offset, range.fe_logical);
      offset = range.fe_logical + range.fe_length;
      if ((range.fe_flags & FIEMAP_EXTENT_SHARED) != 0 && !visit(start, offset)) return;
    }
  }
}

/// The free space needed to unshare `bytes`, including some for the file system's own use.
std::size_t room_to_unshare(std::size_t bytes) { return bytes + bytes / 8; }

}  // namespace

bool may_share_blocks(const BackingFile& backing_file) {
  // overlayfs counts too: on XFS, a file that is copied up from the lower layer shares its blocks.
  return backing_file.file_system_type() == XFS_SUPER_MAGIC ||
         backing_file.file_system_type() == OVERLAYFS_SUPER_MAGIC;
}

bool UnsharingDeficit::is_acute() const {
  constexpr std::size_t kLeastFreeBytes = std::size_t{16} << 20;
  return free_bytes < kLeastFreeBytes;
}

std::string UnsharingDeficit::describe() const {
  return fmt::format(
      "it shares {} with a copy, which it needs anew as it is written, and the file system has {} "
      "free; make room, or move the copy elsewhere",
      format_bytes(shared_bytes), format_bytes(free_bytes));
}

std::optional<UnsharingDeficit> find_unsharing_deficit(const BackingFile& backing_file) {
  struct statvfs file_system{};
  if (!may_share_blocks(backing_file) || fstatvfs(backing_file.descriptor(), &file_system) != 0) {
    return std::nullopt;
  }
  UnsharingDeficit deficit = {.free_bytes = file_system.f_bavail * file_system.f_frsize};
  // With room for the whole file, there is no need to walk its ranges. Most starts return here.
  if (deficit.free_bytes >= room_to_unshare(backing_file.size_bytes())) return std::nullopt;
  visit_shared_ranges(backing_file, 0, [&](std::uint64_t start, std::uint64_t end) {
    deficit.shared_bytes += end - start;
    return true;
  });
  if (deficit.free_bytes >= room_to_unshare(deficit.shared_bytes)) return std::nullopt;
  return deficit;
}

// The pause between two steps lets the stores proceed that the first step has blocked.
BlockUnsharer::BlockUnsharer(const BackingFile& backing_file)
    : backing_file_(backing_file),
      thread_("unshare", doorbell_, [this]() -> std::chrono::microseconds {
        if (unshare_next()) return std::chrono::milliseconds(5);
        offset_ = 0;
        return std::chrono::minutes(1);
      }) {}

bool BlockUnsharer::unshare_next() {
  // The steps are small, since XFS blocks the pool's page faults while it copies.
  constexpr std::uint64_t kStepBytes = std::uint64_t{1} << 20;
  if (offset_ == 0 && find_unsharing_deficit(backing_file_)) return false;
  bool has_unshared = false;
  visit_shared_ranges(backing_file_, offset_, [&](std::uint64_t start, std::uint64_t end) {
    offset_ = std::min(end, start + kStepBytes);
    has_unshared =
        fallocate(backing_file_.descriptor(), FALLOC_FL_UNSHARE_RANGE | FALLOC_FL_KEEP_SIZE,
                  static_cast<off_t>(start), static_cast<off_t>(offset_ - start)) == 0;
    return false;
  });
  return has_unshared;
}

}  // namespace stillcached
