#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "client/base/files.h"
#include "client/commands/arguments.h"
#include "client/session/remote.h"

namespace stillcached::client {

enum class ExitStatus { ok = 0, failure = 1, miss = 2, usage = 64, bad_dump = 65 };

struct Context {
  Remote& remote;
  Output& output;
  /// Then standard input has the commands, and standard output is read as lines.
  bool is_prompt = false;
};

/// Of a command that has worked or missed. One that fails throws.
struct CommandResult {
  /// For a person. A script goes by the status.
  std::string message = {};
  ExitStatus status = ExitStatus::ok;

  static CommandResult miss(std::string message = "not found") {
    return {std::move(message), ExitStatus::miss};
  }
};

/// All that the command line, the prompt, the help and the completion know of a command.
struct Command {
  std::string_view name;
  /// Such as "KEY [VALUE]". That many are given to `run`, give or take those in brackets.
  std::string_view operands;
  std::string_view summary;
  CommandResult (*run)(Context&, const Arguments&);
  std::vector<Option> options = {};
  std::string_view details = {};
  std::vector<std::string> operand_completions = {};
  bool is_for_prompt = true;
};

/// The parts of `all_commands`, each from the file of its name.
std::vector<Command> key_commands();
std::vector<Command> server_commands();
Command top_command();
std::vector<Command> dump_commands();
Command bench_command();

}  // namespace stillcached::client
