/// What the server asks of the operating system before it serves. Failures are exceptions.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <optional>
#include <string>

namespace stillcached {

struct Account {
  uid_t user;
  gid_t group;
};

/// Whom root must become: `user` is a name or a number. Nothing if the process is not root.
std::optional<Account> account_to_run_as(const std::optional<std::string>& user);

void become(const Account& account);

/// Raises the limit on open files towards `count`, and returns the limit that holds.
std::size_t allow_descriptors(std::size_t count);

}  // namespace stillcached
