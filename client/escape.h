#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace stillcached::client {

inline constexpr std::size_t kMaxQuotedBytes = 80;

/// Untrusted bytes as printable ASCII between double quotes, safe to show on a terminal. Whatever
/// follows the first kMaxQuotedBytes becomes "...".
std::string quote(std::string_view bytes);

}  // namespace stillcached::client
