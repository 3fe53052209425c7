/// The values of options. Each parser throws a UsageError that names `option`.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <string_view>
#include <vector>

#include "server/config/usage_error.h"

namespace stillcached {

std::string_view trimmed(std::string_view text);

/// The parts are trimmed, and may be empty.
std::vector<std::string_view> split_at_commas(std::string_view list);

std::size_t parse_count(std::string_view option, std::string_view text, std::size_t least,
                        std::size_t most);

/// Parses a number that is above `low` and at most `high`.
double parse_ratio(std::string_view option, std::string_view text, double low, double high);

/// Parses a whole number of seconds, or one with a unit: s, m, h or d. Returns seconds.
std::uint32_t parse_duration(std::string_view option, std::string_view text);

/// Parses an option that takes one of two words. Returns true for `second`, and false for `first`.
bool parse_choice(std::string_view option, std::string_view text, std::string_view first,
                  std::string_view second);

std::filesystem::path parse_path(std::string_view option, std::string_view text);

}  // namespace stillcached
