#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace stillcached {

inline constexpr std::string_view kPoolToolsUsage =
    "Commands on a pool:\n"
    "  stillcached info POOL           Describe it, even while it is in use\n"
    "  stillcached check POOL          Verify log, index and extents; exit with 65 on damage\n"
    "    --repair                      Mend it, dropping the items that are not newer than the "
    "damage\n"
    "    --keep-older                  With --repair: keep those, though some may be stale\n";

struct ToolOptions {
  enum class Tool { info, check, help };

  Tool tool = Tool::help;
  std::filesystem::path pool_path;
  bool repairs = false;
  bool keeps_older = false;
};

/// Parses the arguments of `stillcached info` or `stillcached check`. Returns nothing if the first
/// argument is neither, which means that the server should run. Throws UsageError.
std::optional<ToolOptions> parse_tool_options(const std::vector<std::string>& arguments);

}  // namespace stillcached
