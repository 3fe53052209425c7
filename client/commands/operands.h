/// What several commands do with their keys, prefixes and values.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/commands/command.h"

namespace stillcached::client {

/// These return the first operand, or all. They throw std::invalid_argument if one is not a key.
const std::string& key_operand(const Arguments& arguments);
std::span<const std::string> key_operands(const Arguments& arguments);

/// Returns `given`, or else the contents of --file or of standard input.
std::string value_to_store(const Context& context, const Arguments& arguments,
                           std::optional<std::string> given);

/// Returns a miss unless all `keys` were found. Of several keys, it names the first few missing.
CommandResult result_for_keys(std::span<const std::string> keys, const std::vector<bool>& found);

/// If `prefix` has a star, says on standard error that it is no wildcard, and what to write.
/// `way_to_all` tells how the command selects every key.
void hint_if_star(std::string_view prefix, std::string_view way_to_all = "leave it out");

}  // namespace stillcached::client
