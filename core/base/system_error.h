#pragma once

#include <cerrno>
#include <system_error>

namespace stillcached {

/// For a system call whose failure the caller describes. The message is that of errno alone.
inline void throw_errno_unless(bool has_succeeded) {
  if (!has_succeeded) throw std::system_error(errno, std::generic_category());
}

}  // namespace stillcached
