#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace stillcached::client {

/// Splits a line of the prompt at blanks. A word that starts with ' runs to the next, as it is; one
/// that starts with " may have the escapes \\, \", \n, \r, \t and \xNN. Elsewhere quotes and
/// backslashes are ordinary, so JSON needs no quoting. Throws std::invalid_argument.
std::vector<std::string> split_shell_words(std::string_view line);

}  // namespace stillcached::client
