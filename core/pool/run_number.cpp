#include "core/pool/run_number.h"

#include <linux/limits.h>
#include <sys/xattr.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <string>
#include <string_view>
#include <vector>

namespace stillcached {
namespace {

constexpr std::string_view kRunPrefix = "user.stillcached.run.";

std::optional<std::vector<std::string>> run_attributes(int descriptor) {
  std::string list(XATTR_LIST_MAX, '\0');
  const ssize_t bytes = flistxattr(descriptor, list.data(), list.size());
  if (bytes < 0 && errno != ENOTSUP) return std::nullopt;
  list.resize(std::max<ssize_t>(bytes, 0));
  std::vector<std::string> names;
  for (std::size_t offset = 0; offset < list.size();) {
    const std::string_view name = &list[offset];
    if (name.starts_with(kRunPrefix)) names.emplace_back(name);
    offset += name.size() + 1;
  }
  return names;
}

}  // namespace

std::optional<std::uint64_t> latest_run_number(int descriptor) {
  const auto names = run_attributes(descriptor);
  if (!names) return std::nullopt;
  std::uint64_t latest = 0;
  for (const std::string& name : *names) {
    latest = std::max<std::uint64_t>(latest, std::strtoull(&name[kRunPrefix.size()], nullptr, 10));
  }
  return latest;
}

void note_run_number(int descriptor, std::uint64_t number) {
  const std::string latest = std::string(kRunPrefix) + std::to_string(number);
  if (fsetxattr(descriptor, latest.c_str(), "", 0, 0) != 0) return;
  for (const std::string& name : run_attributes(descriptor).value_or(std::vector<std::string>())) {
    if (name != latest) fremovexattr(descriptor, name.c_str());
  }
}

}  // namespace stillcached
