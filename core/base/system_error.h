#pragma once

#include <cerrno>
#include <system_error>

namespace stillcached {

/// Throws errno as a std::system_error if a system call has failed. The message is only errno's
/// text, so the caller must add what was being attempted.
inline void throw_errno_unless(bool has_succeeded) {
  if (!has_succeeded) throw std::system_error(errno, std::generic_category());
}

}  // namespace stillcached
