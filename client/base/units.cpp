#include "client/base/units.h"

#include <algorithm>
#include <array>

#include <fmt/core.h>

namespace stillcached::client {

std::string format_number(std::uint64_t number) {
  if (number < 1000) return std::to_string(number);
  return fmt::format("{},{:03}", format_number(number / 1000), number % 1000);
}

std::string format_count(std::uint64_t number, std::string_view noun) {
  return fmt::format("{} {}{}", format_number(number), noun, number == 1 ? "" : "s");
}

std::string format_bytes(std::uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  constexpr std::array kUnits = {"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  std::size_t unit = 0;
  for (; bytes >= 1 << 20; bytes >>= 10) ++unit;
  return fmt::format("{:.1f} {}", static_cast<double>(bytes) / 1024, kUnits.at(unit));
}

std::string format_duration(std::uint64_t seconds) {
  const std::uint64_t minutes = seconds / 60;
  const std::uint64_t hours = minutes / 60;
  if (hours >= 24) return fmt::format("{}d {}h", hours / 24, hours % 24);
  if (hours > 0) return fmt::format("{}h {}m", hours, minutes % 60);
  return minutes > 0 ? fmt::format("{}m {}s", minutes, seconds % 60) : fmt::format("{}s", seconds);
}

std::string format_bar(double share) {
  constexpr int kColumns = 20;
  // NaN counts as zero too.
  const int percent = share > 0 ? static_cast<int>(std::min(share, 1.0) * 100) : 0;
  return fmt::format("[{:.<{}}] {:3}%", std::string(percent * kColumns / 100, '#'), kColumns,
                     percent);
}

}  // namespace stillcached::client
