#include "server/process.h"

#include <grp.h>
#include <pwd.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include "protocol/words.h"
#include "server/options.h"

namespace stillcached {

std::optional<Account> account_to_run_as(const std::optional<std::string>& user) {
  if (geteuid() != 0) return std::nullopt;
  if (!user)
    throw UsageError("cannot run as root without -u; give -u USER, or -u root to stay root");
  const passwd* entry = getpwnam(user->c_str());
  const auto number = protocol::parse_number<uid_t>(*user);
  if (entry == nullptr && number) entry = getpwuid(*number);
  if (entry != nullptr) return Account{entry->pw_uid, entry->pw_gid};
  if (number) return Account{*number, *number};
  throw UsageError("-u names '" + *user + "', and there is no such user");
}

void become(const Account& account) {
  if (account.user == geteuid()) return;
  if (setgroups(0, nullptr) != 0 || setgid(account.group) != 0 || setuid(account.user) != 0) {
    throw std::system_error(errno, std::generic_category(),
                            "cannot become user " + std::to_string(account.user));
  }
}

std::size_t allow_descriptors(std::size_t count) {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  if (limit.rlim_cur >= count) return limit.rlim_cur;
  // Only a privileged process may raise the hard limit.
  const rlimit wanted = {count, std::max<rlim_t>(count, limit.rlim_max)};
  if (setrlimit(RLIMIT_NOFILE, &wanted) == 0) return count;
  const rlimit most = {limit.rlim_max, limit.rlim_max};
  return setrlimit(RLIMIT_NOFILE, &most) == 0 ? most.rlim_cur : limit.rlim_cur;
}

}  // namespace stillcached
