/// What the server asks of the operating system before it serves. Failures are exceptions.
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

/// Undoes what a parent may have left that would get in the way. Before any file is opened.
void reset_inherited_state();

/// Whom root must become: `user` is a name or a number. Nothing if the process is not root.
std::optional<Account> account_to_run_as(const std::optional<std::string>& user);

/// The kernel lets a process that has changed its user dump no core, unless it asks to.
void become(const Account& account, bool dumps_core);

/// Raises the limit on open files towards `count`, and returns the limit that holds.
std::size_t allow_descriptors(std::size_t count);
void allow_core_size();
void allow_locked_memory();

/// How many cores the process may run on.
std::size_t usable_cores();

// As in memcached, a failure of these two is only a warning.

/// Keeps all that is mapped now in RAM.
void lock_memory();
/// A small file for scripts to wait for, such as that of -P.
[[nodiscard]] OwnedFile write_status_file(const std::filesystem::path& path, std::string_view text);

/// Lets the allocator keep up to 16 MiB of free memory for each thread. Otherwise every large value
/// would pass through fresh pages.
void keep_freed_memory();

}  // namespace stillcached
