#include "server/monitoring/logging.h"

#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <cstdlib>
#include <memory>

#include <fmt/core.h>
#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "core/base/text.h"

namespace stillcached::logging {
namespace {

/// Whether standard error goes to systemd's journal. $JOURNAL_STREAM is inherited even if the
/// stream has been redirected, so it counts only if it names the current standard error.
bool writes_to_journal() {
  const char* stream = std::getenv("JOURNAL_STREAM");
  struct stat status{};
  return stream != nullptr && fstat(STDERR_FILENO, &status) == 0 &&
         stream == fmt::format("{}:{}", status.st_dev, status.st_ino);
}

/// The journal adds its own timestamp, and takes the priority from a prefix of the line, which is
/// `journal_mark`.
void write(spdlog::level::level_enum level, std::string_view journal_mark,
           std::string_view message) {
  static const bool is_journal = writes_to_journal();
  static spdlog::logger logger = [] {
    spdlog::logger created("stillcached", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    created.set_pattern(is_journal ? "%v" : "%Y-%m-%d %H:%M:%S.%e %l: %v");
    created.set_level(spdlog::level::trace);
    return created;
  }();
  const std::string line = std::string(is_journal ? journal_mark : "") + printable(message);
  logger.log(level, spdlog::string_view_t(line));
}

}  // namespace

void warning(std::string_view message) { write(spdlog::level::warn, SD_WARNING, message); }

void notice(std::string_view message) { write(spdlog::level::info, SD_INFO, message); }

void detail(std::string_view message) {
  if (verbosity >= 1) write(spdlog::level::debug, SD_DEBUG, message);
}

void traffic(std::string_view message) {
  if (logs_traffic()) write(spdlog::level::trace, SD_DEBUG, message);
}

}  // namespace stillcached::logging
