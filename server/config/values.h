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

/// Above `low`, and at most `high`.
double parse_ratio(std::string_view option, std::string_view text, double low, double high);

/// Seconds, or a whole number with one of the units s, m, h and d.
std::uint32_t parse_duration(std::string_view option, std::string_view text);

/// Whether `text` is the second of the two words that `option` takes.
bool parse_choice(std::string_view option, std::string_view text, std::string_view first,
                  std::string_view second);

std::filesystem::path parse_path(std::string_view option, std::string_view text);

}  // namespace stillcached
