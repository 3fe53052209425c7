#include "server/daemon.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <sysexits.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <system_error>
#include <tuple>

#include "server/net/signals.h"

namespace stillcached {
namespace {

void require(bool has_worked, const std::string& what) {
  if (!has_worked) throw std::system_error(errno, std::generic_category(), what);
}

FileDescriptor open_log(const std::filesystem::path& path) {
  FileDescriptor log(
      open(path.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0640));
  require(static_cast<bool>(log), "cannot open the logfile " + path.string());
  return log;
}

/// Waits until the child reports that it is serving, or exits. If a stop signal comes first,
/// forwards it to the child and returns it. The child has left the terminal's session, so it would
/// otherwise go on converting a pool after Ctrl-C.
std::optional<int> pass_on_stop_signal(pid_t child, const FileDescriptor& from_child) {
  Signals signals;
  std::array<pollfd, 2> sources = {
      {{from_child.get(), POLLIN, 0}, {signals.descriptor(), POLLIN, 0}}};
  while (sources[0].revents == 0) {
    if (poll(sources.data(), sources.size(), -1) < 0 && errno != EINTR) break;
    const std::optional<int> signal = signals.take();
    if (!signal || *signal == SIGHUP) continue;
    kill(child, *signal);
    return signal;
  }
  return std::nullopt;
}

[[noreturn]] void await_child(pid_t child, const FileDescriptor& from_child) {
  const std::optional<int> stop_signal = pass_on_stop_signal(child, from_child);
  char byte = 0;
  if (!stop_signal && read(from_child.get(), &byte, 1) == 1) std::_Exit(EX_OK);
  int status = 0;
  const bool has_exited = waitpid(child, &status, 0) == child && WIFEXITED(status);
  if (stop_signal) {
    // Die by the same signal. Passing on the child's status of 0 would claim that it is serving.
    sigset_t none;
    sigemptyset(&none);
    std::signal(*stop_signal, SIG_DFL);
    sigprocmask(SIG_SETMASK, &none, nullptr);
    std::raise(*stop_signal);
  }
  std::_Exit(has_exited ? WEXITSTATUS(status) : EX_OSERR);
}

}  // namespace

Daemon::Daemon(const std::optional<std::filesystem::path>& log, bool keeps_standard_error)
    : null_(open("/dev/null", O_RDWR | O_CLOEXEC)) {
  require(static_cast<bool>(null_), "cannot open /dev/null");
  // The path must stay valid after the daemon has changed its working directory.
  if (log) log_path_ = absolute(*log);
  log_ = log ? open_log(*log_path_)
             : FileDescriptor(dup(keeps_standard_error ? STDERR_FILENO : null_.get()));

  std::array<int, 2> ends{};
  require(pipe2(ends.data(), O_CLOEXEC) == 0, "cannot become a daemon");
  const FileDescriptor from_child(ends[0]);
  to_parent_ = FileDescriptor(ends[1]);
  const pid_t child = fork();
  require(child >= 0, "cannot become a daemon");
  if (child > 0) {
    to_parent_ = FileDescriptor();
    await_child(child, from_child);
  }
  setsid();
}

void Daemon::detach(bool keeps_directory) {
  if (!keeps_directory) std::ignore = chdir("/");
  dup2(null_.get(), STDIN_FILENO);
  dup2(null_.get(), STDOUT_FILENO);
  dup2(log_.get(), STDERR_FILENO);
  log_ = FileDescriptor();
  // Tell the parent that the server is serving. This fails harmlessly if the parent was killed.
  std::ignore = write(to_parent_.get(), "", 1);
}

void Daemon::reopen_log() const {
  if (!log_path_) return;
  // Do not reopen a file that has not moved. Root may have opened it, and the user that the server
  // runs as may lack the permission.
  struct stat named{};
  struct stat opened{};
  if (stat(log_path_->c_str(), &named) == 0 && fstat(STDERR_FILENO, &opened) == 0 &&
      named.st_dev == opened.st_dev && named.st_ino == opened.st_ino) {
    return;
  }
  dup2(open_log(*log_path_).get(), STDERR_FILENO);
}

}  // namespace stillcached
