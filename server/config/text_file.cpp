#include "server/config/text_file.h"

#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <string>
#include <system_error>

#include <fmt/core.h>

#include "core/base/file_descriptor.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

constexpr std::size_t kMaxFileBytes = std::size_t{1} << 20;

std::string read_text(const std::filesystem::path& path) {
  const auto failure = [&](std::string_view cause) {
    return UsageError(fmt::format("cannot read {}: {}", path.string(), cause));
  };
  const FileDescriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) throw failure(std::generic_category().message(errno));
  std::string text(kMaxFileBytes + 1, '\0');
  std::size_t size = 0;
  while (const ssize_t bytes = read(file.get(), &text[size], text.size() - size)) {
    if (bytes < 0) throw failure(std::generic_category().message(errno));
    size += bytes;
  }
  if (size > kMaxFileBytes) throw failure("it is larger than 1 MiB");
  text.resize(size);
  if (text.find('\0') != std::string::npos) {
    throw failure("it is UTF-16, or no text at all; save it as UTF-8");
  }
  return text;
}

}  // namespace

void for_each_line(const std::filesystem::path& path,
                   const std::function<void(std::string_view)>& visit) {
  for_each_numbered_line(path, [&](std::string_view line, std::size_t /*number*/) { visit(line); });
}

void for_each_numbered_line(const std::filesystem::path& path,
                            const std::function<void(std::string_view, std::size_t)>& visit) {
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  const std::string text = read_text(path);
  std::string_view rest = text;
  for (std::size_t number = 1; !rest.empty(); ++number) {
    // A byte-order mark can start any line, because files get concatenated.
    while (rest.starts_with(kByteOrderMark)) rest.remove_prefix(kByteOrderMark.size());
    const std::string_view line = rest.substr(0, rest.find_first_of("\r\n"));
    rest.remove_prefix(line.size());
    rest.remove_prefix(std::min<std::size_t>(rest.starts_with("\r\n") ? 2 : 1, rest.size()));
    if (trimmed(line).empty() || trimmed(line).starts_with('#')) continue;
    try {
      visit(line, number);
    } catch (const UsageError& error) {
      throw UsageError(fmt::format("{}, line {}: {}", path.string(), number, error.what()));
    }
  }
}

}  // namespace stillcached
