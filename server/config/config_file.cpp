#include "server/config/config_file.h"

#include <fmt/core.h>

#include "server/config/text_file.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

/// Takes one word off the front of `line`, and removes its quotes. `line` must not start with a
/// blank.
std::string take_word(std::string_view& line) {
  std::string word;
  while (!line.empty() && line.front() != ' ' && line.front() != '\t') {
    const bool is_quote = line.front() == '"' || line.front() == '\'';
    const std::size_t end = is_quote ? line.find(line.front(), 1) : 0;
    if (end == std::string_view::npos) throw UsageError("a quote is not closed");
    word += is_quote ? line.substr(1, end - 1) : line.substr(0, 1);
    line.remove_prefix(end + 1);
  }
  return word;
}

std::vector<std::string> split_words(std::string_view line) {
  std::vector<std::string> words;
  while (!(line = trimmed(line)).empty() && !line.starts_with('#'))
    words.push_back(take_word(line));
  return words;
}

}  // namespace

void apply_config_file(const std::filesystem::path& path, CommandLine& command_line,
                       ProcessOptions& process) {
  for_each_line(path, [&](std::string_view line) {
    const std::vector<std::string> words = split_words(line);
    if (words.front() == "logfile") {
      process.daemon_log = parse_path("logfile", words.size() == 2 ? words.back() : "");
    } else if (!words.front().starts_with('-')) {
      throw UsageError(
          fmt::format("a line starts with a flag, such as -m 64, not with '{}'", words.front()));
    } else if (command_line.apply(words) || !command_line.take_config_files().empty()) {
      throw UsageError("--config, --help, --license and --version belong on the command line");
    }
  });
  process.is_daemon = false;
}

}  // namespace stillcached
