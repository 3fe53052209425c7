#include "server/config/tool_options.h"

#include <span>

#include <fmt/core.h>

#include "server/config/values.h"

namespace stillcached {

std::optional<ToolOptions> parse_tool_options(const std::vector<std::string>& arguments) {
  if (arguments.empty() || (arguments[0] != "info" && arguments[0] != "check")) return std::nullopt;
  const std::string& name = arguments[0];
  const bool checks = name == "check";
  ToolOptions options;
  options.tool = checks ? ToolOptions::Tool::check : ToolOptions::Tool::info;
  for (const std::string& argument : std::span(arguments).subspan(1)) {
    if (argument == "-h" || argument == "--help") return ToolOptions();
    if (checks && argument == "--repair") {
      options.repairs = true;
    } else if (checks && argument == "--keep-older") {
      options.keeps_older = true;
    } else if (!argument.starts_with('-') && options.pool_path.empty()) {
      options.pool_path = parse_path(name, argument);
    } else {
      throw UsageError(fmt::format("{} does not take '{}'; see {} --help", name, argument, name));
    }
  }
  if (options.pool_path.empty()) throw UsageError(name + " takes the name of a pool");
  if (options.keeps_older && !options.repairs) throw UsageError("--keep-older needs --repair");
  return options;
}

}  // namespace stillcached
