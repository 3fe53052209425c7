#include "server/config/values.h"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "protocol/words.h"

namespace stillcached {

std::string_view trimmed(std::string_view text) {
  // Line ends are trimmed too. A value can end in one if it comes from a variable set in a Windows
  // file, or from a YAML block.
  constexpr std::string_view kBlanks = " \t\r\n";
  text.remove_prefix(std::min(text.find_first_not_of(kBlanks), text.size()));
  return text.substr(0, text.find_last_not_of(kBlanks) + 1);
}

std::vector<std::string_view> split_at_commas(std::string_view list) {
  std::vector<std::string_view> parts;
  for (std::size_t start = 0; start <= list.size();) {
    const std::size_t end = std::min(list.find(',', start), list.size());
    parts.push_back(trimmed(list.substr(start, end - start)));
    start = end + 1;
  }
  return parts;
}

std::size_t parse_count(std::string_view option, std::string_view text, std::size_t least,
                        std::size_t most) {
  const auto count = protocol::parse_number<std::size_t>(text);
  if (count && *count >= least && *count <= most) return *count;
  throw UsageError(
      fmt::format("{} takes a whole number from {} to {}, not '{}'", option, least, most, text));
}

double parse_ratio(std::string_view option, std::string_view text, double low, double high) {
  const auto ratio = protocol::parse_number<double>(text);
  if (ratio && *ratio > low && *ratio <= high) return *ratio;
  throw UsageError(
      fmt::format("{} takes a number above {} and up to {}, not '{}'", option, low, high, text));
}

std::uint32_t parse_duration(std::string_view option, std::string_view text) {
  constexpr std::string_view kUnits = "smhd";
  constexpr std::array<std::uint64_t, kUnits.size()> kSeconds = {1, 60, 3600, 86400};
  const std::size_t unit = text.empty() ? std::string_view::npos : kUnits.find(text.back());
  const bool has_unit = unit != std::string_view::npos;
  const auto count =
      protocol::parse_number<std::uint32_t>(text.substr(0, text.size() - (has_unit ? 1 : 0)));
  const std::uint64_t seconds = count.value_or(0) * kSeconds[has_unit ? unit : 0];
  if (seconds > 0 && seconds <= UINT32_MAX) return static_cast<std::uint32_t>(seconds);
  throw UsageError(fmt::format(
      "{} takes a time of a second or more, such as 90s, 10m, 2h or 7d, not '{}'", option, text));
}

bool parse_choice(std::string_view option, std::string_view text, std::string_view first,
                  std::string_view second) {
  if (text == first || text == second) return text == second;
  throw UsageError(fmt::format("{} takes {} or {}, not '{}'", option, first, second, text));
}

std::filesystem::path parse_path(std::string_view option, std::string_view text) {
  if (text.empty()) throw UsageError(fmt::format("{} takes the name of a file", option));
  return text;
}

}  // namespace stillcached
