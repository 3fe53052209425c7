#include "client/commands/connection_options.h"

#include <algorithm>
#include <cstdlib>

#include "client/base/files.h"
#include "client/terminal/password.h"

namespace stillcached::client {
namespace {

std::optional<std::string> variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr && *value != '\0' ? std::optional<std::string>(value) : std::nullopt;
}

std::optional<std::string> option_or_variable(const Arguments& arguments, std::string_view option,
                                              const char* name) {
  return arguments.has(option) ? arguments.value(option) : variable(name);
}

/// Reads a file of one line. It tolerates what editors add: a byte order mark, CRLF and surrounding
/// whitespace.
std::string read_password(const std::string& path) {
  constexpr std::size_t kMaxFileBytes = 4096;
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  constexpr std::string_view kBlanks = " \t\r\n";
  InputFile file(path);
  const auto usage_error = [&](std::string_view cause) {
    return std::invalid_argument(
        fmt::format("cannot take a password from {}: {}", file.name(), cause));
  };
  std::string_view text = file.read(kMaxFileBytes + 1);
  if (text.size() > kMaxFileBytes) throw usage_error("it is larger than 4 KiB");
  if (text.find('\0') != std::string_view::npos) {
    throw usage_error("it is UTF-16, or no text at all; save it as UTF-8");
  }
  while (text.starts_with(kByteOrderMark)) text.remove_prefix(kByteOrderMark.size());
  text.remove_prefix(std::min(text.find_first_not_of(kBlanks), text.size()));
  text = text.substr(0, text.find_last_not_of(kBlanks) + 1);
  if (text.empty()) throw usage_error("it is empty");
  if (text.find_first_of("\r\n") != std::string_view::npos)
    throw usage_error("it has several lines");
  return std::string(text);
}

std::optional<Login> login_from(const Arguments& arguments, const ServerAddress& server) {
  const auto user = option_or_variable(arguments, "user", "STILLCACHE_USER");
  const auto file = arguments.value("password-file");
  if (!user && file) throw std::invalid_argument("--password-file needs --user");
  if (!user) return std::nullopt;
  if (file) return Login{*user, read_password(*file)};
  auto password = variable("STILLCACHE_PASSWORD");
  if (!password) {
    password =
        ask_for_password(fmt::format("Password of {} at {}: ", as_text(*user), server.to_string()));
  }
  if (password) return Login{*user, *password};
  throw std::invalid_argument(
      "--user needs a password; give --password-file or $STILLCACHE_PASSWORD");
}

std::shared_ptr<const TlsContext> tls_from(const Arguments& arguments) {
  const auto is_given_for_tls = [&](const Option& option) {
    return std::string_view(option.name).starts_with("tls") && arguments.has(option.name);
  };
  if (std::ranges::none_of(connection_options(), is_given_for_tls)) return nullptr;
  if (arguments.has("tls-key") && !arguments.has("tls-cert")) {
    throw std::invalid_argument("--tls-key needs --tls-cert");
  }
  return std::make_shared<TlsContext>(
      TlsSettings{.ca_file = arguments.value("tls-ca").value_or(""),
                  .certificate_file = arguments.value("tls-cert").value_or(""),
                  .key_file = arguments.value("tls-key").value_or(""),
                  .server_name = arguments.value("tls-name").value_or(""),
                  .verifies = !arguments.has("tls-insecure")});
}

}  // namespace

std::vector<Option> connection_options() {
  return {
      {"server", "ADDRESS", "HOST[:PORT] or a socket (default: 127.0.0.1:11211)", 's'},
      {"timeout", "SECONDS", "How long to wait for the server (default: 10)"},
      {"user", "NAME", "Log in, if the server asks for that", 'u'},
      {"password-file", "FILE", "Or set $STILLCACHE_PASSWORD; or it is asked for"},
      {"tls", "", "Use TLS; each of the next five implies it"},
      {"tls-ca", "FILE", "Trust this authority, and not the system's"},
      {"tls-cert", "FILE", "Show this certificate"},
      {"tls-key", "FILE", "Its key, if that is in another file"},
      {"tls-name", "NAME", "Expect this name, and not the host of --server"},
      {"tls-insecure", "", "Trust any server"},
  };
}

Endpoint endpoint_from(const Arguments& arguments) {
  Endpoint endpoint = {ServerAddress::parse(
      option_or_variable(arguments, "server", "STILLCACHE_SERVER").value_or("127.0.0.1"))};
  double seconds = endpoint.timeout.count();
  arguments.read_number<double>("timeout", seconds, 0.001, 86'400);
  endpoint.timeout = std::chrono::duration<double>(seconds);
  endpoint.tls = tls_from(arguments);
  endpoint.login = login_from(arguments, endpoint.address);
  return endpoint;
}

}  // namespace stillcached::client
