#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace stillcached {

/// Formats a size for people to read, such as "1.5 GiB".
std::string format_bytes(std::uint64_t bytes);

/// `text` with each control character written as \xNN, so that it stays one line of text.
std::string printable(std::string_view text);

}  // namespace stillcached
