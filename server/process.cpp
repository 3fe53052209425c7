#include "server/process.h"

#include <fcntl.h>
#include <grp.h>
#include <malloc.h>
#include <pwd.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <system_error>

#include <fmt/core.h>

#include "core/base/file_descriptor.h"
#include "protocol/words.h"
#include "server/config/usage_error.h"
#include "server/monitoring/logging.h"

namespace stillcached {
namespace {

/// Raises a resource limit as far towards `wanted` as allowed, and returns the resulting limit.
rlim_t raise_limit(int resource, rlim_t wanted) {
  rlimit limit{};
  getrlimit(resource, &limit);
  if (limit.rlim_cur >= wanted) return limit.rlim_cur;
  // Only a privileged process may raise the hard limit.
  const rlimit enough = {wanted, std::max(wanted, limit.rlim_max)};
  if (setrlimit(resource, &enough) == 0) return wanted;
  const rlimit most = {limit.rlim_max, limit.rlim_max};
  return setrlimit(resource, &most) == 0 ? most.rlim_cur : limit.rlim_cur;
}

std::string last_error() { return std::generic_category().message(errno); }

}  // namespace

void reset_inherited_state() {
  // Fill any standard stream that is closed. Otherwise the pool or a socket would get its
  // descriptor number, and be written to or closed as if it were that stream.
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0) open("/", O_RDONLY);
  }
  // A closed log pipe should not stop the server, and exceeding ulimit -f should give an error
  // instead of killing it.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  // If SIGCHLD were left ignored, the parent process of -d could not get its child's exit status.
  std::signal(SIGCHLD, SIG_DFL);
}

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

void become(const Account& account, bool dumps_core) {
  if (account.user == geteuid()) return;
  // A user namespace may deny setgroups, and still allow setgid and setuid.
  const bool keeps_groups = setgroups(0, nullptr) != 0;
  if ((keeps_groups && errno != EPERM) || setgid(account.group) != 0 || setuid(account.user) != 0) {
    throw std::system_error(errno, std::generic_category(),
                            "cannot become user " + std::to_string(account.user));
  }
  if (keeps_groups && getgroups(0, nullptr) > 0) {
    logging::warning(
        "setgroups is denied, so the server keeps the groups that it was started with");
  }
  if (dumps_core) prctl(PR_SET_DUMPABLE, 1);
}

std::size_t allow_descriptors(std::size_t count) { return raise_limit(RLIMIT_NOFILE, count); }

void allow_core_size() {
  if (raise_limit(RLIMIT_CORE, RLIM_INFINITY) > 0) return;
  logging::warning("-r has no effect while the hard ulimit -c is 0");
}

void allow_locked_memory() { raise_limit(RLIMIT_MEMLOCK, RLIM_INFINITY); }

std::size_t usable_cores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof(cores), &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

void lock_memory() {
  if (mlockall(MCL_CURRENT) == 0) return;
  logging::warning(fmt::format("-k cannot lock the memory: {}; raise ulimit -l", last_error()));
}

OwnedFile write_status_file(const std::filesystem::path& path, std::string_view text) {
  // Write a temporary file and rename it, so that no reader finds the file empty.
  const std::string draft = path.string() + ".tmp";
  const FileDescriptor file(
      open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644));
  if (file && write(file.get(), text.data(), text.size()) == std::ssize(text) &&
      rename(draft.c_str(), path.c_str()) == 0) {
    return OwnedFile(path);
  }
  logging::warning(fmt::format("cannot write {}: {}", path.string(), last_error()));
  return {};
}

void keep_freed_memory() {
  mallopt(M_MMAP_THRESHOLD, 4 << 20);
  mallopt(M_TRIM_THRESHOLD, 16 << 20);
}

}  // namespace stillcached
