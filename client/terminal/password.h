#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace stillcached::client {

/// Asks for a password on the controlling terminal, not on standard input, which may hold a value.
/// Returns nothing if there is no terminal or no answer. `question` must be safe to show.
std::optional<std::string> ask_for_password(std::string_view question);

}  // namespace stillcached::client
