/// Formats numbers for people to read.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace stillcached::client {

/// Such as "1,234,567".
std::string format_number(std::uint64_t number);

/// Such as "1 item" or "2,000 items".
std::string format_count(std::uint64_t number, std::string_view noun);

/// Such as "1.5 GiB".
std::string format_bytes(std::uint64_t bytes);

/// Such as "3d 4h" or "5m 12s".
std::string format_duration(std::uint64_t seconds);

/// Such as "[####......]  40%". `share` is clamped to between 0 and 1.
std::string format_bar(double share);

}  // namespace stillcached::client
