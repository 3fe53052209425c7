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

/// Adds the words after the command's name to `arguments`, which may also have `general` options.
/// Throws std::invalid_argument if they do not fit, unless they ask for help.
void parse_command(const Command& command, std::span<const std::string> words,
                   std::span<const Option> general, Arguments& arguments);

std::string list_commands(bool is_prompt);
std::string describe_command(const Command& command);

/// Tells the user, in one line.
ExitStatus report_failure(const std::exception& error);

}  // namespace stillcached::client
