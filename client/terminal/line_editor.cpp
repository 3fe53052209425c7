#include "client/terminal/line_editor.h"

#include <langinfo.h>

#include <algorithm>
#include <cerrno>
#include <clocale>
#include <cstdio>
#include <new>
#include <utility>

#include <fmt/format.h>

#include "client/base/interruption.h"

namespace stillcached::client {

LineEditor::LineEditor(std::string prompt, std::filesystem::path history_file, Completer completer)
    : prompt_(std::move(prompt)),
      history_file_(std::move(history_file)),
      completer_(std::move(completer)) {
  // In the C locale libedit silently drops non-ASCII input, so `set` would store a wrong value.
  if (std::string_view(nl_langinfo(CODESET)) == "ANSI_X3.4-1968")
    std::setlocale(LC_CTYPE, "C.UTF-8");
  editor_.reset(el_init("stillcache", stdin, stdout, stderr));
  if (!editor_ || !history_) throw std::bad_alloc();

  HistEvent event{};
  history(history_.get(), &event, H_SETSIZE, kHistoryLines);
  history(history_.get(), &event, H_SETUNIQUE, 1);
  if (!history_file_.empty()) history(history_.get(), &event, H_LOAD, history_file_.c_str());

  EditLine* editor = editor_.get();
  el_set(editor, EL_CLIENTDATA, this);
  el_set(editor, EL_EDITOR, "emacs");
  el_set(editor, EL_SIGNAL, 1);
  el_set(editor, EL_HIST, history, history_.get());
  el_set(editor, EL_PROMPT, +[](EditLine* asking) { return owner_of(asking).prompt_.data(); });
  el_set(
      editor, EL_ADDFN, "complete", "Complete a word",
      +[](EditLine* asking, int) { return owner_of(asking).complete(); });
  el_set(editor, EL_BIND, "^I", "complete", nullptr);
  el_set(editor, EL_BIND, "^R", "em-inc-search-prev", nullptr);
  el_set(editor, EL_BIND, "^W", "ed-delete-prev-word", nullptr);
  el_set(editor, EL_BIND, "\\e[3~", "ed-delete-next-char", nullptr);
  el_source(editor, nullptr);
}

std::optional<std::string> LineEditor::read_line() {
  while (true) {
    throw_if_interrupted();
    int length = 0;
    if (const char* text = el_gets(editor_.get(), &length); text != nullptr && length > 0) {
      std::string line = text;
      if (line.ends_with('\n')) line.pop_back();
      add_to_history(line);
      return line;
    }
    if (length == 0 || errno != EINTR) return std::nullopt;
  }
}

LineEditor& LineEditor::owner_of(EditLine* editor) {
  void* owner = nullptr;
  el_get(editor, EL_CLIENTDATA, &owner);
  return *static_cast<LineEditor*>(owner);
}

unsigned char LineEditor::complete() {
  const LineInfo& info = *el_line(editor_.get());
  const std::string line(info.buffer, info.cursor);
  const std::string_view partial = std::string_view(line).substr(line.rfind(' ') + 1);
  std::vector<std::string> words = completer_(line.substr(0, line.size() - partial.size()));
  std::erase_if(words, [&](const std::string& word) { return !word.starts_with(partial); });
  if (words.empty()) return CC_ERROR;

  std::string common = words.front() + ' ';
  for (const std::string& word : words) {
    const std::string whole = word + ' ';
    common.erase(std::ranges::mismatch(common, whole).in1, common.end());
  }
  if (common.size() > partial.size() && el_insertstr(editor_.get(), &common[partial.size()]) == 0) {
    return CC_REFRESH;
  }
  std::fputs(fmt::format("\n{}\n", fmt::join(words, "  ")).c_str(), stdout);
  return CC_REDISPLAY;
}

/// As in a shell, a line that starts with a space is left out of the history.
void LineEditor::add_to_history(const std::string& line) {
  if (line.empty() || line.starts_with(' ')) return;
  HistEvent event{};
  history(history_.get(), &event, H_ENTER, line.c_str());
  if (history_file_.empty()) return;
  // libedit makes the file readable only by its owner. A failure to save it is ignored.
  std::error_code ignored;
  create_directories(history_file_.parent_path(), ignored);
  history(history_.get(), &event, H_SAVE, history_file_.c_str());
}

}  // namespace stillcached::client
