#pragma once

#include <exception>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/commands/command.h"

namespace stillcached::client {

const std::vector<Command>& all_commands();

/// Throws std::invalid_argument.
const Command& find_command(std::string_view name);

/// Parses the words after the command's name into `arguments`. They may include the `general`
/// options as well as the command's own. Throws std::invalid_argument for a bad option, and for a
/// wrong number of operands unless --help is given.
void parse_command(const Command& command, std::span<const std::string> words,
                   std::span<const Option> general, Arguments& arguments);

std::string list_commands(bool is_prompt);
std::string describe_command(const Command& command);

/// Prints the error as one line, and returns the exit status for it.
ExitStatus report_failure(const std::exception& error);

}  // namespace stillcached::client
