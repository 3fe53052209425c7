#pragma once

#include <optional>
#include <string>

namespace stillcached {

/// Names the file system of an open file as it is mounted now. Within one boot, the name is the
/// same only while that file system has stayed mounted, and so has kept its page cache.
///
/// Where sysfs shows the file system, the name is also the same through every bind mount and in
/// every mount namespace. There is none if the kernel does not tell, or if the file may change
/// behind its back, as on NFS and FUSE.
std::optional<std::string> mount_identity(int descriptor);

}  // namespace stillcached
