#include "client/commands/commands.h"

#include <algorithm>

#include "client/dump/dump_format.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

std::string synopsis_of(const Command& command) {
  return fmt::format("{}{}{}", command.name, command.operands.empty() ? "" : " ", command.operands);
}

void check_operand_count(const Command& command, std::size_t count) {
  std::size_t least = 0;
  std::size_t most = 0;
  protocol::Words words(command.operands);
  for (std::string_view word; !(word = words.next()).empty(); ++most) {
    if (!word.starts_with('[')) ++least;
  }
  if (count >= least && (count <= most || command.operands.ends_with("..."))) return;
  throw std::invalid_argument(
      fmt::format("too {} words; write {}", count < least ? "few" : "many", synopsis_of(command)));
}

}  // namespace

const std::vector<Command>& all_commands() {
  static const std::vector<Command> commands = [] {
    std::vector<Command> all;
    for (const std::vector<Command>& part : {read_commands(),
                                             write_commands(),
                                             server_commands(),
                                             {stats_command(), raw_command()},
                                             insight_commands(),
                                             group_commands(),
                                             {top_command()},
                                             dump_commands(),
                                             {bench_command()}}) {
      all.insert(all.end(), part.begin(), part.end());
    }
    return all;
  }();
  return commands;
}

const Command& find_command(std::string_view name) {
  const auto found = std::ranges::find(all_commands(), name, &Command::name);
  if (found != all_commands().end()) return *found;
  throw std::invalid_argument(fmt::format("there is no command {}; help lists them", quote(name)));
}

void parse_command(const Command& command, std::span<const std::string> words,
                   std::span<const Option> general, Arguments& arguments) {
  std::vector<Option> options = command.options;
  options.insert(options.end(), general.begin(), general.end());
  arguments.parse(words, options);
  if (!arguments.has("help")) check_operand_count(command, arguments.operands.size());
}

std::string list_commands(bool is_prompt) {
  std::string text;
  for (const Command& command : all_commands()) {
    if (is_prompt && !command.is_for_prompt) continue;
    text += fmt::format("  {:26}{}\n", synopsis_of(command), command.summary);
  }
  return text + fmt::format("  {:26}Tell more of a command\n", "help [COMMAND]");
}

std::string describe_command(const Command& command) {
  std::string text = fmt::format("{}\n\n{}.\n", synopsis_of(command), command.summary);
  if (!command.details.empty()) text += fmt::format("{}\n", command.details);
  if (!command.options.empty()) text += "\n" + describe_options(command.options);
  return text;
}

ExitStatus report_failure(const std::exception& error) {
  print_message(error.what());
  if (dynamic_cast<const std::invalid_argument*>(&error) != nullptr) return ExitStatus::usage;
  return dynamic_cast<const BadDump*>(&error) != nullptr ? ExitStatus::bad_dump
                                                         : ExitStatus::failure;
}

}  // namespace stillcached::client
