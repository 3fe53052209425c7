#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "client/base/files.h"
#include "client/commands/arguments.h"
#include "client/session/remote.h"

namespace stillcached::client {

enum class ExitStatus { ok = 0, failure = 1, miss = 2, usage = 64, bad_dump = 65 };

/// What a command works with: the server and standard output.
struct Context {
  Remote& remote;
  Output& output;
  /// True at the prompt and in a script. Standard input then holds commands, so it cannot supply a
  /// value, and output must be lines of text.
  bool is_prompt = false;
};

/// The outcome of a command that succeeded or missed. A command that fails throws instead.
struct CommandResult {
  /// A note such as "stored", which the prompt prints. A shell script uses the status instead.
  std::string message = {};
  ExitStatus status = ExitStatus::ok;

  static CommandResult miss(std::string message = "not found") {
    return {std::move(message), ExitStatus::miss};
  }
};

/// Describes one command, such as `get`. The command line, the prompt, the help and the completion
/// all work from these descriptions.
struct Command {
  std::string_view name;
  /// The synopsis, such as "KEY [VALUE]". The number of operands is checked against it before `run`
  /// is called; those in brackets are optional, and one that ends in "..." may be repeated.
  std::string_view operands;
  std::string_view summary;
  CommandResult (*run)(Context&, const Arguments&);
  std::vector<Option> options = {};
  std::string_view details = {};
  std::vector<std::string> operand_completions = {};
  bool is_for_prompt = true;
};

/// `all_commands` joins these. Each is defined in the file of the same name.
std::vector<Command> read_commands();
std::vector<Command> write_commands();
std::vector<Command> server_commands();
Command stats_command();
Command raw_command();
std::vector<Command> insight_commands();
std::vector<Command> group_commands();
Command top_command();
std::vector<Command> dump_commands();
Command bench_command();

}  // namespace stillcached::client
