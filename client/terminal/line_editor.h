#pragma once

#include <histedit.h>

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace stillcached::client {

/// Reads the lines of the interactive prompt, with editing, history and completion. It wraps
/// libedit, which the user can configure in ~/.editrc.
class LineEditor {
 public:
  static constexpr int kHistoryLines = 1000;

  /// Returns the words that may follow `preceding`, which is the line up to the word at the cursor.
  using Completer = std::function<std::vector<std::string>(std::string_view preceding)>;

  /// If `history_file` is empty, the history is not saved.
  LineEditor(std::string prompt, std::filesystem::path history_file, Completer completer);
  LineEditor(const LineEditor&) = delete;
  LineEditor& operator=(const LineEditor&) = delete;

  /// Returns nothing at the end of the input. Throws Interrupted.
  std::optional<std::string> read_line();

 private:
  static LineEditor& owner_of(EditLine* editor);
  unsigned char complete();
  void add_to_history(const std::string& line);

  std::string prompt_;
  const std::filesystem::path history_file_;
  const Completer completer_;
  std::unique_ptr<History, decltype(&history_end)> history_{history_init(), history_end};
  std::unique_ptr<EditLine, decltype(&el_end)> editor_{nullptr, el_end};
};

}  // namespace stillcached::client
