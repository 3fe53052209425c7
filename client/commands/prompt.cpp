#include "client/commands/prompt.h"

#include <cstdio>
#include <cstdlib>

#include "client/commands/commands.h"
#include "client/terminal/line_editor.h"
#include "client/terminal/shell_words.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

constexpr std::size_t kMaxScriptLineBytes = std::size_t{16} << 20;

constexpr std::string_view kPromptHelp = R"(  quit                      Or Ctrl-D

Quote a word with blanks: 'as it is', or "with \n, \t, \xNN, \" and \\".
Tab completes, Up and Ctrl-R recall, and Ctrl-C gives a command up.
)";

std::filesystem::path history_path() {
  if (const char* given = std::getenv("STILLCACHE_HISTORY")) return given;
  const char* state = std::getenv("XDG_STATE_HOME");
  if (state != nullptr && *state == '/') return std::filesystem::path(state) / "stillcache/history";
  const char* home = std::getenv("HOME");
  return home != nullptr ? std::filesystem::path(home) / ".local/state/stillcache/history" : "";
}

std::vector<std::string> completions_after(std::string_view preceding) {
  const std::string_view first = protocol::Words(preceding).next();
  std::vector<std::string> words;
  for (const Command& command : all_commands()) {
    if (!command.is_for_prompt) continue;
    if (first.empty() || first == "help") words.emplace_back(command.name);
    if (first != command.name) continue;
    words = command.operand_completions;
    for (const Option& option : command.options) words.push_back(fmt::format("--{}", option.name));
  }
  if (first.empty()) words.insert(words.end(), {"help", "quit"});
  return words;
}

CommandResult run_words(Context& context, std::span<const std::string> words) {
  if (words[0] == "help") {
    context.output.write(words.size() > 1 ? describe_command(find_command(words[1]))
                                          : list_commands(true) + std::string(kPromptHelp));
    return {};
  }
  const Command& command = find_command(words[0]);
  if (!command.is_for_prompt) {
    throw std::invalid_argument(fmt::format("run stillcache {} from the shell", command.name));
  }
  const Option help = {"help", "", "", 'h'};
  Arguments arguments;
  parse_command(command, words.subspan(1), {&help, 1}, arguments);
  if (!arguments.has("help")) return command.run(context, arguments);
  context.output.write(describe_command(command));
  return {};
}

/// Returns nothing if the line says to quit.
std::optional<ExitStatus> run_line(Context& context, std::string_view line) {
  if (protocol::Words(line).next().starts_with('#')) return ExitStatus::ok;
  const std::vector<std::string> words = split_shell_words(line);
  if (words.empty()) return ExitStatus::ok;
  if (words[0] == "quit" || words[0] == "exit") return std::nullopt;
  const CommandResult result = run_words(context, words);
  if (!result.message.empty()) context.output.write(fmt::format("({})\n", result.message));
  context.output.flush();
  return result.status;
}

ExitStatus run_script(Context& context) {
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  InputFile input("-");
  for (std::size_t number = 1;; ++number) {
    std::string_view line = input.read_line(kMaxScriptLineBytes);
    if (line.empty()) return ExitStatus::ok;
    try {
      if (line.size() == kMaxScriptLineBytes) throw std::invalid_argument("it is 16 MiB or longer");
      if (line.find('\r') < line.find_last_not_of("\r\n") + 1) {
        throw std::invalid_argument("it has a CR inside; end lines with LF or CRLF");
      }
      if (line.starts_with(kByteOrderMark)) line.remove_prefix(kByteOrderMark.size());
      const std::optional<ExitStatus> status = run_line(context, line);
      if (!status || status == ExitStatus::failure) return status.value_or(ExitStatus::ok);
    } catch (const std::invalid_argument& error) {
      throw std::invalid_argument(fmt::format("line {}: {}", number, error.what()));
    }
  }
}

void run_interactively(Context& context) {
  // Connecting first makes a wrong address or password end the program at once.
  context.remote.session();
  const InterruptionScope interruption_scope;
  LineEditor editor(context.remote.endpoint().address.to_string() + "> ", history_path(),
                    completions_after);
  std::puts("Type help for the commands, and quit to leave.");
  while (true) {
    try {
      const std::optional<std::string> line = editor.read_line();
      if (!line) std::puts("");
      if (!line || !run_line(context, *line)) return;
      continue;
    } catch (const Interrupted& interrupted) {
      if (interrupted.signal != SIGINT) throw;
      std::puts("");
    } catch (const std::exception& error) {
      report_failure(error);
    }
    context.output.discard();
    context.remote.disconnect();
  }
}

}  // namespace

ExitStatus run_prompt(Remote& remote, Output& output) {
  Context context = {remote, output, /*is_prompt=*/true};
  if (isatty(STDIN_FILENO) != 1 || !output.is_terminal()) return run_script(context);
  run_interactively(context);
  return ExitStatus::ok;
}

}  // namespace stillcached::client
