#pragma once

#include <filesystem>
#include <optional>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// Goes on in a child process. The parent waits until that serves or has failed, and exits
/// accordingly; so whoever starts the server still sees its errors and its exit status. A stop
/// signal to the parent meanwhile ends both.
class Daemon {
 public:
  /// Requires a single thread. Returns only in the child. Throws if `log` cannot be opened.
  Daemon(const std::optional<std::filesystem::path>& log, bool keeps_standard_error);

  /// Lets go of the terminal, the directory unless it is kept, and the parent.
  void detach(bool keeps_directory);

  /// For after the log has been rotated. Requires `detach`. If it throws, nothing has changed.
  void reopen_log() const;

 private:
  std::optional<std::filesystem::path> log_path_;
  FileDescriptor null_;
  FileDescriptor log_;
  FileDescriptor to_parent_;
};

}  // namespace stillcached
