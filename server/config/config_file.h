#pragma once

#include <filesystem>

#include "server/config/command_line.h"

namespace stillcached {

/// Applies a file in the form of Debian's memcached.conf: flags as on the command line, comments
/// after #, and `logfile FILE`. Quotes keep blanks and # in a word. Throws UsageError.
///
/// Debian's own file contains -d. Like Debian, this ignores it, because whoever starts the server
/// decides whether it runs as a daemon.
void apply_config_file(const std::filesystem::path& path, CommandLine& command_line,
                       ProcessOptions& process);

}  // namespace stillcached
