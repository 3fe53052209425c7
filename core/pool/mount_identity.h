#pragma once

#include <optional>
#include <string>

namespace stillcached {

/// Returns a name for the current mount of the file system that holds an open file. Within one
/// boot, the name is the same only while that file system has stayed mounted, and so has kept its
/// page cache. continuity.h relies on that.
///
/// If sysfs shows the file system, the name is also the same through every bind mount and in every
/// mount namespace. Returns nothing if the kernel does not tell, or if the file may change without
/// the kernel's knowledge, as on NFS and FUSE.
std::optional<std::string> mount_identity(int descriptor);

}  // namespace stillcached
