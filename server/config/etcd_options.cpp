#include "server/config/etcd_options.h"

#include <arpa/inet.h>

#include <algorithm>
#include <cctype>
#include <utility>

#include <fmt/core.h>

#include "protocol/words.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

/// The URL is named by its place and never quoted, since a faulty one may hold a password.
[[noreturn]] void refuse_url(std::size_t number, std::string_view fault) {
  throw UsageError(fmt::format(
      "URL {} of --etcd {}; write http://HOST:PORT or https://HOST:PORT, with commas between URLs",
      number, fault));
}

bool is_host_name(std::string_view host) {
  constexpr std::size_t kMaxHostBytes = 254;
  return !host.empty() && host.size() <= kMaxHostBytes &&
         std::ranges::all_of(host, [](unsigned char letter) {
           return std::isalnum(letter) != 0 || letter == '.' || letter == '-' || letter == '_';
         });
}

bool is_ipv6_address(std::string_view host) {
  const std::size_t zone = host.find('%');
  if (zone != std::string_view::npos && !is_host_name(host.substr(zone + 1))) return false;
  in6_addr address{};
  return inet_pton(AF_INET6, std::string(host.substr(0, zone)).c_str(), &address) == 1;
}

/// Takes the scheme, if there is one, off the front of `url`. Returns whether it is https.
bool strip_url_scheme(std::size_t number, std::string_view& url) {
  const std::size_t end = url.find("://");
  if (end == std::string_view::npos) return false;
  std::string scheme(url.substr(0, end));
  for (char& letter : scheme) {
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  }
  if (scheme != "http" && scheme != "https") refuse_url(number, "has an unknown scheme");
  url.remove_prefix(end + 3);
  return scheme == "https";
}

EtcdEndpoint parse_etcd_url(std::size_t number, std::string_view url) {
  EtcdEndpoint endpoint;
  if (url.find_first_of(" \t") != std::string_view::npos) refuse_url(number, "has a blank in it");
  endpoint.uses_tls = strip_url_scheme(number, url);
  while (url.ends_with('/')) url.remove_suffix(1);
  if (url.find_first_of("/?#") != std::string_view::npos) refuse_url(number, "has a path");

  const std::size_t colon = url.rfind(':');
  if (colon != std::string_view::npos && !url.ends_with(']') && !is_ipv6_address(url)) {
    endpoint.port = protocol::parse_number<std::uint16_t>(url.substr(colon + 1)).value_or(0);
    if (endpoint.port == 0) refuse_url(number, "has a port that is not from 1 to 65535");
    url = url.substr(0, colon);
  }
  const bool has_brackets = url.starts_with('[') && url.ends_with(']');
  if (has_brackets) url = url.substr(1, url.size() - 2);
  if (!is_ipv6_address(url) && (has_brackets || !is_host_name(url))) {
    refuse_url(number, "has no valid host");
  }
  endpoint.host = url;
  return endpoint;
}

}  // namespace

std::string EtcdEndpoint::authority() const {
  if (host.find(':') == std::string::npos) return fmt::format("{}:{}", host, port);
  return fmt::format("[{}]:{}", host, port);
}

std::string EtcdEndpoint::url() const { return (uses_tls ? "https://" : "http://") + authority(); }

std::vector<EtcdEndpoint> parse_etcd_urls(std::string_view list) {
  if (list.find('@') != std::string_view::npos) {
    throw UsageError(
        "--etcd takes no login in a URL; put USER:PASSWORD in a file, and name it in --etcd-login");
  }
  std::vector<EtcdEndpoint> endpoints;
  std::size_t number = 0;
  for (const std::string_view url : split_at_commas(list)) {
    if (url.empty()) continue;
    EtcdEndpoint endpoint = parse_etcd_url(++number, url);
    if (std::ranges::count(endpoints, endpoint.url(), &EtcdEndpoint::url) == 0) {
      endpoints.push_back(std::move(endpoint));
    }
  }
  if (endpoints.empty()) throw UsageError("--etcd takes a URL, such as http://127.0.0.1:2379");
  return endpoints;
}

}  // namespace stillcached
