/// Sizes in options, as people type them: 512m, 2GB, 2 GiB, 1.5G. Every unit is a power of 1024,
/// as in memcached.
#pragma once

#include <cstddef>
#include <string_view>

namespace stillcached {

enum class SizeUnit : std::size_t { bytes = 1, kib = 1 << 10, mib = 1 << 20 };

struct SizeRule {
  SizeUnit bare_unit;  ///< the unit of a number that is given without one
  std::size_t least;   ///< the minimum, in `bare_unit`
  std::size_t most;    ///< the maximum, in `bare_unit`
};

/// Returns bytes. Throws a UsageError that names `option` and the units.
std::size_t parse_size(std::string_view option, std::string_view text, const SizeRule& rule);

bool is_size_unit(std::string_view word);

}  // namespace stillcached
