#include "client/net/server_address.h"

#include <sys/un.h>

#include <algorithm>
#include <charconv>
#include <stdexcept>

#include <fmt/core.h>

#include "client/base/escape.h"

namespace stillcached::client {

ServerAddress ServerAddress::parse(std::string_view text) {
  const auto usage_error = [text] {
    return std::invalid_argument(fmt::format(
        "{} is not a server address; write HOST, HOST:PORT, [IPV6]:PORT or a socket's path",
        quote(text)));
  };
  constexpr std::string_view kUnixPrefix = "unix:";
  if (text.starts_with(kUnixPrefix) || text.find('/') != std::string_view::npos) {
    const std::string_view path =
        text.substr(text.starts_with(kUnixPrefix) ? kUnixPrefix.size() : 0);
    const bool is_url = path.find("://") != std::string_view::npos;
    if (is_url || path.empty() || path.size() >= sizeof(sockaddr_un::sun_path)) throw usage_error();
    return {.host = std::string(path), .is_unix = true};
  }
  std::string_view host = text;
  std::string_view suffix;
  if (text.starts_with('[')) {
    const std::size_t bracket = text.find(']');
    if (bracket == std::string_view::npos) throw usage_error();
    host = text.substr(1, bracket - 1);
    suffix = text.substr(bracket + 1);
  } else if (std::ranges::count(text, ':') == 1) {
    host = text.substr(0, text.find(':'));
    suffix = text.substr(host.size());
  }
  const auto is_visible = [](char byte) { return byte > ' ' && byte <= '~'; };
  if (host.empty() || !std::ranges::all_of(host, is_visible)) throw usage_error();

  ServerAddress address{std::string(host)};
  if (suffix.empty()) return address;
  const char* end = suffix.data() + suffix.size();
  const auto [stop, error] = std::from_chars(suffix.data() + 1, end, address.port);
  if (suffix[0] != ':' || error != std::errc{} || stop != end || address.port == 0)
    throw usage_error();
  return address;
}

std::string ServerAddress::to_string() const {
  if (is_unix) return as_text(host);
  if (host.find(':') != std::string::npos) return fmt::format("[{}]:{}", host, port);
  return fmt::format("{}:{}", host, port);
}

}  // namespace stillcached::client
