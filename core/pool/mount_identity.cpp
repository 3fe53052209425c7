#include "core/pool/mount_identity.h"

#include <fcntl.h>
#include <linux/btrfs.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <cstdint>
#include <cstdlib>
#include <set>

#include <fmt/format.h>

#include "core/pool/medium.h"
#include "core/pool/sysfs.h"

namespace stillcached {
namespace {

/// Names a mount by the inode number of the file system's folder in sysfs. That folder is created
/// when the file system is first mounted and removed with its last mount, and sysfs does not reuse
/// inode numbers.
std::optional<std::string> name_by_folder(const std::filesystem::path& folder) {
  struct stat status{};
  if (!folder.has_filename() || stat(folder.c_str(), &status) != 0) return std::nullopt;
  return fmt::format("{}={}", folder.string(), status.st_ino);
}

std::optional<std::string> name_by_disk(const std::filesystem::path& driver, dev_t disk) {
  return name_by_folder(driver / folder_of_device("block", disk).filename());
}

std::optional<std::string> name_of_btrfs(int descriptor, dev_t subvolume) {
  btrfs_ioctl_fs_info_args info{};
  if (ioctl(descriptor, BTRFS_IOC_FS_INFO, &info) != 0) return std::nullopt;
  std::string uuid;
  for (const std::uint8_t byte : info.fsid) uuid += fmt::format("{:02x}", byte);
  for (const std::size_t position : {8, 13, 18, 23}) uuid.insert(position, "-");
  const std::optional<std::string> name = name_by_folder("/sys/fs/btrfs/" + uuid);
  // The subvolume is part of the name, since a file in a snapshot has its original's inode number.
  return name ? std::optional(fmt::format("{} {}", *name, subvolume)) : std::nullopt;
}

/// The total size of the disks under the file system that has this sysfs folder. Zero if the folder
/// is not that of a file system.
std::uint64_t disk_bytes_of(const std::filesystem::path& folder) {
  constexpr std::uint64_t kSectorBytes = 512;
  std::vector<std::filesystem::path> disks = entries_of(folder / "devices");
  if (disks.empty()) disks = {"/sys/class/block" / folder.filename()};
  std::uint64_t sectors = 0;
  for (const std::filesystem::path& disk : disks) {
    sectors += std::strtoull(first_line_of(disk / "size").c_str(), nullptr, 10);
  }
  return sectors * kSectorBytes;
}

/// An overlay is mounted anew for each container, but the cached pages belong to the file system
/// under it. The overlay reveals only that file system's size. So the name lists every file system
/// that is large enough to be that one.
std::optional<std::string> name_under_overlay(int descriptor, std::uint64_t size_bytes) {
  // Rule out an underlying file system that sysfs does not show, such as ZFS, tmpfs or FUSE. Those
  // do not support FIEMAP either.
  fiemap first_byte{};
  first_byte.fm_length = 1;
  if (size_bytes == 0 || ioctl(descriptor, FS_IOC_FIEMAP, &first_byte) != 0) return std::nullopt;
  std::set<std::string> names;
  for (const char* driver : {"/sys/fs/ext4", "/sys/fs/xfs", "/sys/fs/btrfs", "/sys/fs/f2fs"}) {
    for (const std::filesystem::path& folder : entries_of(driver)) {
      if (disk_bytes_of(folder) < size_bytes) continue;
      if (const std::optional<std::string> name = name_by_folder(folder)) names.insert(*name);
    }
  }
  if (names.empty()) return std::nullopt;
  std::string all;
  for (const std::string& name : names) all += name + " ";
  return all;
}

/// Names a mount by its unique id, which Linux has from 6.8 on. The id differs in each mount
/// namespace, so it is only the second choice.
std::optional<std::string> name_by_mount(int descriptor) {
  constexpr unsigned kUniqueMountId = 0x4000;  // STATX_MNT_ID_UNIQUE, which older headers lack
  struct statx file{};
  if (statx(descriptor, "", AT_EMPTY_PATH, kUniqueMountId, &file) != 0 ||
      (file.stx_mask & kUniqueMountId) == 0) {
    return std::nullopt;
  }
  return fmt::format("mount {} {}:{}", file.stx_mnt_id, file.stx_dev_major, file.stx_dev_minor);
}

}  // namespace

std::optional<std::string> mount_identity(int descriptor) {
  struct stat file{};
  struct statfs file_system{};
  if (fstat(descriptor, &file) != 0 || fstatfs(descriptor, &file_system) != 0) return std::nullopt;
  std::optional<std::string> name;
  switch (static_cast<std::uint32_t>(file_system.f_type)) {
    case TMPFS_MAGIC:
    case RAMFS_MAGIC:
      // Here a file exists only in its pages, so if the file is still there, its pages are too.
      return fmt::format("memory {}", file.st_dev);
    case EXT4_SUPER_MAGIC:
      name = name_by_disk("/sys/fs/ext4", file.st_dev);
      break;
    case XFS_SUPER_MAGIC:
      name = name_by_disk("/sys/fs/xfs", file.st_dev);
      break;
    case F2FS_SUPER_MAGIC:
      name = name_by_disk("/sys/fs/f2fs", file.st_dev);
      break;
    case BTRFS_SUPER_MAGIC:
      name = name_of_btrfs(descriptor, file.st_dev);
      break;
    case OVERLAYFS_SUPER_MAGIC:
      name = name_under_overlay(descriptor, file_system.f_blocks * file_system.f_frsize);
      break;
    case kZfsMagic:
    case kBcachefsMagic:
      break;
    default:
      return std::nullopt;
  }
  return name ? name : name_by_mount(descriptor);
}

}  // namespace stillcached
