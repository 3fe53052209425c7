#include "server/config/sizes.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cctype>
#include <optional>
#include <string>

#include <fmt/core.h>

#include "protocol/words.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

constexpr std::array<std::string_view, 5> kUnitNames = {"bytes", "KiB", "MiB", "GiB", "TiB"};
constexpr int kBitsPerUnit = 10;

std::optional<std::size_t> bytes_in_unit(std::string_view word) {
  std::string unit(word);
  for (char& letter : unit) {
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  }
  if (unit == "b" || unit == "bytes") return 1;
  constexpr std::string_view kPrefixes = "kmgtp";
  const std::size_t prefix = unit.empty() ? std::string_view::npos : kPrefixes.find(unit.front());
  if (prefix == std::string_view::npos) return std::nullopt;
  // Kubernetes writes "Gi".
  const std::string_view rest = std::string_view(unit).substr(1);
  if (!rest.empty() && rest != "b" && rest != "i" && rest != "ib") return std::nullopt;
  return std::size_t{1} << (kBitsPerUnit * (prefix + 1));
}

/// Formats a size in the largest unit that gives a whole number.
std::string exact_size(std::size_t bytes) {
  if (bytes == 0) return "0";
  const std::size_t unit =
      std::min<std::size_t>(std::countr_zero(bytes) / kBitsPerUnit, kUnitNames.size() - 1);
  return fmt::format("{} {}", bytes >> (kBitsPerUnit * unit),
                     bytes == 1 ? "byte" : kUnitNames[unit]);
}

/// Whether the point could be a thousands separator. In some countries 2.048M means 2048 MiB.
bool may_separate_thousands(std::string_view number) {
  const std::size_t point = number.find('.');
  return point >= 1 && point <= 3 && number.size() == point + 4 && !number.starts_with('0');
}

}  // namespace

std::size_t parse_size(std::string_view option, std::string_view text, const SizeRule& rule) {
  const auto bare_bytes = static_cast<std::size_t>(rule.bare_unit);
  const std::string_view number = text.substr(0, text.find_first_not_of("0123456789."));
  const std::string_view unit = trimmed(text.substr(number.size()));
  const std::optional<std::size_t> unit_bytes = unit.empty() ? bare_bytes : bytes_in_unit(unit);
  const std::optional<double> count = protocol::parse_number<double>(number);

  if (count && unit_bytes && may_separate_thousands(number)) {
    throw UsageError(fmt::format(
        "{} cannot tell whether the point in '{}' separates thousands; write it without a point, "
        "with one of the units K, M, G and T",
        option, text));
  }
  // A fraction needs a unit: someone who writes 1.5 is unlikely to mean the default one.
  const bool lacks_unit = unit.empty() && number.find('.') != std::string_view::npos;
  if (count && unit_bytes && !lacks_unit) {
    // A double holds every whole number within these bounds exactly.
    const double bytes = *count * static_cast<double>(*unit_bytes);
    const bool is_rounded_to_zero = bytes > 0 && bytes < 1;
    if (bytes >= static_cast<double>(rule.least * bare_bytes) &&
        bytes <= static_cast<double>(rule.most * bare_bytes) && !is_rounded_to_zero) {
      return static_cast<std::size_t>(bytes);
    }
  }
  throw UsageError(fmt::format(
      "{} takes a size from {} to {}, not '{}'; give a whole number of {}, or a number with one of "
      "the units K, M, G and T, such as 512M or 1.5G",
      option, exact_size(rule.least * bare_bytes), exact_size(rule.most * bare_bytes), text,
      kUnitNames[std::countr_zero(bare_bytes) / kBitsPerUnit]));
}

bool is_size_unit(std::string_view word) { return bytes_in_unit(word).has_value(); }

}  // namespace stillcached
