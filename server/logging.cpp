#include "server/logging.h"

#include <memory>

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "core/base/text.h"

namespace stillcached::logging {
namespace {

spdlog::logger& logger() {
  static spdlog::logger instance = [] {
    spdlog::logger created("stillcached", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    created.set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
    return created;
  }();
  return instance;
}

void write(spdlog::level::level_enum level, std::string_view message) {
  if (logger().should_log(level)) logger().log(level, spdlog::string_view_t(printable(message)));
}

}  // namespace

void set_verbosity(std::uint64_t verbosity) {
  if (verbosity == 0) return logger().set_level(spdlog::level::info);
  logger().set_level(verbosity == 1 ? spdlog::level::debug : spdlog::level::trace);
}

bool logs_connections() { return logger().should_log(spdlog::level::trace); }

void warning(std::string_view message) { write(spdlog::level::warn, message); }
void notice(std::string_view message) { write(spdlog::level::info, message); }
void detail(std::string_view message) { write(spdlog::level::debug, message); }
void connection(std::string_view message) { write(spdlog::level::trace, message); }

}  // namespace stillcached::logging
