#include "core/pool/medium_limits.h"

#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>

#include "core/pool/continuity.h"
#include "core/pool/shared_blocks.h"

namespace stillcached {
namespace {

bool copies_on_write(const BackingFile& backing_file) {
  const std::uint32_t type = backing_file.file_system_type();
  if (type != BTRFS_SUPER_MAGIC) return type == kZfsMagic || type == kBcachefsMagic;
  int flags = 0;
  return ioctl(backing_file.descriptor(), FS_IOC_GETFLAGS, &flags) != 0 ||
         (flags & FS_NOCOW_FL) == 0;
}

}  // namespace

std::vector<std::string> limits_of(const BackingFile& backing_file) {
  std::vector<std::string> limits;
  if (backing_file.is_volatile_dax()) {
    limits.emplace_back(
        "the kernel does not list its memory as persistent, so a reboot may lose everything");
  }
  if (!Continuity(backing_file).can_be_shown()) {
    limits.emplace_back(
        "nothing here shows that its pages outlive the server, so a start after any crash rebuilds "
        "the index; use a local file system, with /proc and /sys in view");
  }
  if (copies_on_write(backing_file)) {
    limits.emplace_back(
        "its file system copies on write, so a full disk ends the server; keep room free, or use "
        "ext4 or XFS");
  }
  if (const auto deficit = find_unsharing_deficit(backing_file))
    limits.push_back(deficit->describe());
  return limits;
}

}  // namespace stillcached
