#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace stillcached::client {

/// Splits a line of the prompt into words at whitespace. A word that starts with ' is taken
/// literally up to the next '. One that starts with " may contain the escapes \\, \", \n, \r, \t
/// and \xNN. Elsewhere quotes and backslashes are ordinary characters, so JSON needs no quoting.
/// Throws std::invalid_argument.
std::vector<std::string> split_shell_words(std::string_view line);

}  // namespace stillcached::client
