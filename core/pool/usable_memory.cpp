#include "core/pool/usable_memory.h"

#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <fstream>
#include <string>
#include <string_view>

#include "core/pool/sysfs.h"

namespace stillcached {
namespace {

/// Relative to the top of the hierarchy.
std::filesystem::path own_control_group(const std::filesystem::path& root) {
  constexpr std::string_view kStart = "0::/";
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    if (line.starts_with(kStart))
      return std::filesystem::path(line.substr(kStart.size())).relative_path();
  }
  return {};
}

}  // namespace

std::size_t usable_memory_bytes(const std::filesystem::path& root) {
  auto bytes = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  for (std::filesystem::path group = own_control_group(root);; group = group.parent_path()) {
    for (const char* name : {"memory.max", "memory.high"}) {
      // The text is "max" where there is no limit.
      const std::string text = first_line_of(root / "sys/fs/cgroup" / group / name);
      std::size_t limit = bytes;
      std::from_chars(text.data(), text.data() + text.size(), limit);
      bytes = std::min(bytes, limit);
    }
    if (group.empty()) return bytes;
  }
}

}  // namespace stillcached
