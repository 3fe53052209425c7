#include "server/monitoring/logging.h"

#include <memory>

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "core/base/text.h"

namespace stillcached::logging {
namespace {

void write(spdlog::level::level_enum level, std::string_view message) {
  static spdlog::logger logger = [] {
    spdlog::logger created("stillcached", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    created.set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
    created.set_level(spdlog::level::trace);
    return created;
  }();
  logger.log(level, spdlog::string_view_t(printable(message)));
}

}  // namespace

void warning(std::string_view message) { write(spdlog::level::warn, message); }

void notice(std::string_view message) { write(spdlog::level::info, message); }

void detail(std::string_view message) {
  if (verbosity >= 1) write(spdlog::level::debug, message);
}

void traffic(std::string_view message) {
  if (logs_traffic()) write(spdlog::level::trace, message);
}

}  // namespace stillcached::logging
