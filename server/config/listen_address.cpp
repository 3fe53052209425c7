#include "server/config/listen_address.h"

#include <algorithm>
#include <cctype>

#include <fmt/core.h>

#include "protocol/words.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

bool strip(std::string_view prefix, std::string_view& text) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

/// Takes a prefix such as `proto[NAME]:` off the front of `text`, and returns NAME. `opening` is
/// the prefix up to and including its bracket.
std::optional<std::string_view> strip_bracketed(std::string_view opening, std::string_view& text) {
  const std::size_t end = text.find("]:");
  if (!text.starts_with(opening) || end == std::string_view::npos) return std::nullopt;
  const std::string_view name = text.substr(opening.size(), end - opening.size());
  text.remove_prefix(end + 2);
  return name;
}

bool strip_one_prefix(std::string_view& text, ListenAddress& address) {
  if (strip("notls:", text)) {
    address.tls = TlsPolicy::off;
  } else if (strip("btls:", text)) {
    address.tls = TlsPolicy::any_client;
  } else if (strip("mtls:", text)) {
    address.tls = TlsPolicy::verified_client;
  } else if (const auto name = strip_bracketed("proto[", text)) {
    address.framing = parse_framing("proto[] in -l", *name);
  } else {
    // A tag is accepted and ignored, since only memcached's proxy uses tags.
    return strip_bracketed("tag[", text).has_value();
  }
  return true;
}

/// Returns whether the host, and the port if there is one, are well formed.
bool read_host_and_port(std::string_view host, ListenAddress& address) {
  const std::size_t colon = host.rfind(':');
  if (colon != std::string_view::npos && (host.find(':') == colon || host[colon - 1] == ']')) {
    address.port = protocol::parse_number<std::uint16_t>(host.substr(colon + 1)).value_or(0);
    host = host.substr(0, colon);
  }
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  address.host = host;
  return !host.empty() && address.port != 0;
}

ListenAddress parse_address(const std::string_view whole) {
  ListenAddress address;
  std::string_view rest = whole;
  while (strip_one_prefix(rest, address)) {
  }
  if (read_host_and_port(rest, address)) return address;
  throw UsageError(fmt::format("-l takes HOST or HOST:PORT, not '{}'", whole));
}

}  // namespace

std::vector<ListenAddress> parse_listen_addresses(std::string_view list) {
  std::vector<ListenAddress> addresses;
  std::string with_commas(list);
  std::ranges::replace(with_commas, ';', ',');
  for (const std::string_view text : split_at_commas(with_commas)) {
    if (text.empty()) throw UsageError(fmt::format("'{}' lacks an address", list));
    addresses.push_back(parse_address(text));
  }
  return addresses;
}

ListenAddress parse_metrics_address(std::string_view text) {
  constexpr std::uint16_t kExportersPort = 9150;
  ListenAddress address = {.host = "", .port = kExportersPort, .tls = TlsPolicy::off};
  if (text.find_first_not_of("0123456789") == std::string_view::npos) {
    address.port = parse_count("--metrics", text, 1, 65535);
  } else if (!read_host_and_port(text, address)) {
    throw UsageError(fmt::format("--metrics takes PORT, HOST or HOST:PORT, not '{}'", text));
  }
  return address;
}

ListenAddress parse_peer_address(std::string_view option, std::string_view text) {
  constexpr std::uint16_t kUsualPort = 11211;
  constexpr std::size_t kMostHostBytes = 253;
  const auto is_of_a_host = [](unsigned char letter) {
    return std::isalnum(letter) != 0 ||
           std::string_view("-_.:%").find(static_cast<char>(letter)) != std::string_view::npos;
  };
  ListenAddress address = {.host = "", .port = kUsualPort};
  if (read_host_and_port(text, address) && address.host.size() <= kMostHostBytes &&
      std::ranges::all_of(address.host, is_of_a_host) &&
      address.host.find_first_not_of("0123456789") != std::string::npos) {
    return address;
  }
  throw UsageError(fmt::format("{} takes HOST:PORT, not '{}'", option, text));
}

std::string ListenAddress::host_and_port() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, *port)
                                             : fmt::format("[{}]:{}", host, *port);
}

protocol::Framing parse_framing(std::string_view option, std::string_view name) {
  if (name == "auto" || name == "negotiating") return protocol::Framing::either;
  if (name == "ascii") return protocol::Framing::text;
  if (name == "binary") return protocol::Framing::binary;
  throw UsageError(fmt::format("{} takes auto, ascii or binary, not '{}'", option, name));
}

}  // namespace stillcached
