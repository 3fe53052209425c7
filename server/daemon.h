#pragma once

#include <filesystem>
#include <optional>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// Implements -d: the server continues in a child process. The parent waits until the child is
/// serving or has failed, and exits accordingly, so whoever starts the server still sees its errors
/// and its exit status. A stop signal sent to the waiting parent ends both processes.
class Daemon {
 public:
  /// Forks, and returns only in the child. Requires that the process has a single thread. Throws if
  /// `log` cannot be opened.
  Daemon(const std::optional<std::filesystem::path>& log, bool keeps_standard_error);

  /// Call this once the server is serving. It redirects the standard streams, changes to the root
  /// directory unless `keeps_directory` is set, and lets the parent exit.
  void detach(bool keeps_directory);

  /// Reopens the log file after it has been rotated. Requires that `detach` has been called. If it
  /// throws, nothing has changed.
  void reopen_log() const;

 private:
  std::optional<std::filesystem::path> log_path_;
  FileDescriptor null_;
  FileDescriptor log_;
  FileDescriptor to_parent_;
};

}  // namespace stillcached
