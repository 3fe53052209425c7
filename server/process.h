/// Prepares the process before it serves: its user, resource limits and status files. Failures are
/// exceptions.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/owned_file.h"

namespace stillcached {

struct Account {
  uid_t user;
  gid_t group;
};

/// Resets inherited state that would get in the way: closed standard streams, and how some signals
/// are handled. Call it before any file is opened.
void reset_inherited_state();

/// Returns the account that root must switch to; `user` is a name or a number. Returns nothing if
/// the process is not root.
std::optional<Account> account_to_run_as(const std::optional<std::string>& user);

/// Switches to `account`. The kernel disables core dumps when a process changes its user, so
/// `dumps_core` enables them again.
void become(const Account& account, bool dumps_core);

/// Raises the limit on open files towards `count`, and returns the resulting limit.
std::size_t allow_descriptors(std::size_t count);
void allow_core_size();
void allow_locked_memory();

/// How many cores the process may run on.
std::size_t usable_cores();

// As in memcached, a failure of the next two functions is only a warning.

/// Keeps all that is mapped now in RAM.
void lock_memory();
/// Writes a small file that scripts wait for, such as the pid file of -P.
[[nodiscard]] OwnedFile write_status_file(const std::filesystem::path& path, std::string_view text);

/// Lets the allocator keep up to 16 MiB of free memory for each thread. Otherwise the buffer for
/// every large value would need fresh pages from the kernel.
void keep_freed_memory();

}  // namespace stillcached
