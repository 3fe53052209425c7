#include "server/commands/login.h"

#include <unistd.h>

#include <array>
#include <climits>
#include <optional>
#include <string>

#include <fmt/core.h>

#include "protocol/key_text.h"
#include "server/rights/requirement.h"

namespace stillcached {
namespace {

using protocol::Command;
using protocol::Outcome;
using protocol::Request;

struct OfferedLogin {
  std::string_view user;
  std::string_view password;
};

std::optional<OfferedLogin> split_at(char separator, std::string_view text) {
  const std::size_t position = text.find(separator);
  if (position == std::string_view::npos) return std::nullopt;
  return OfferedLogin{text.substr(0, position), text.substr(position + 1)};
}

std::optional<OfferedLogin> login_in(const Request& request) {
  if (request.fault != protocol::Fault::none) return std::nullopt;
  if (request.command == Command::store) return split_at(' ', request.value);
  // A PLAIN message starts with the identity to act as. That field is ignored: a connection has
  // the rights of the user whose password it gave.
  const std::size_t start = request.value.find('\0');
  if (request.key != "PLAIN" || start == std::string_view::npos) return std::nullopt;
  return split_at('\0', request.value.substr(start + 1));
}

/// Adds or removes the suffix @THIS-HOST. memcached's SASL library treats USER and USER@THIS-HOST
/// as the same user, so its password files may have either form.
std::string other_form_of(std::string_view user) {
  std::array<char, HOST_NAME_MAX + 1> host{};
  gethostname(host.data(), host.size() - 1);
  const std::string realm = fmt::format("@{}", host.data());
  if (!user.ends_with(realm)) return std::string(user) + realm;
  return std::string(user.substr(0, user.size() - realm.size()));
}

std::shared_ptr<const Login> find_login(const OfferedLogin& offered, const Credentials& credentials,
                                        bool is_sasl) {
  // Always look up both forms, so that the time taken does not reveal which one the file has.
  const auto as_sent = credentials.find(offered.user, offered.password);
  const auto in_other_form =
      is_sasl ? credentials.find(other_form_of(offered.user), offered.password) : nullptr;
  return as_sent ? as_sent : in_other_form;
}

}  // namespace

[[gnu::noinline]] Outcome answer_login(const Request& request, Conversation& conversation,
                                       const Services& services, WorkerCounters& counters) {
  const bool is_sasl =
      request.command == Command::authenticate || request.command == Command::list_mechanisms;
  const bool is_text_login = request.dialect == protocol::Dialect::text &&
                             request.command == Command::store &&
                             request.mode == protocol::Mode::set && !request.expected_cas;
  if (is_sasl && !services.options.uses_sasl) return Outcome::unsupported;
  if (request.command == Command::list_mechanisms) return Outcome::ok;
  if (!is_sasl && !(is_text_login && services.options.auth_file)) return Outcome::unauthenticated;

  const std::optional<OfferedLogin> offered = login_in(request);
  conversation.set_login(offered ? find_login(*offered, services.credentials, is_sasl) : nullptr);
  counters.auth_cmds.add();
  if (conversation.is_admitted) return Outcome::ok;
  counters.auth_errors.add();
  // The user name is not logged, because people sometimes type their password there.
  logging::detail(fmt::format("connection {} gave a wrong login", conversation.descriptor));
  return Outcome::wrong_credentials;
}

[[gnu::noinline]] Outcome deny(const Request& request, const Conversation& conversation,
                               WorkerCounters& counters) {
  counters.auth_denials.add();
  if (logging::verbosity == 0) return Outcome::denied;
  const auto [kind, key] = requirement_of(request);
  const std::string lack =
      kind == Requirement::Kind::admin
          ? "is not an admin"
          : fmt::format("may not {} {}", kind == Requirement::Kind::read ? "read" : "write",
                        protocol::percent_encoded(key));
  logging::detail(fmt::format("denied a request from {}: {} {}", conversation.sender(),
                              conversation.login->user, lack));
  return Outcome::denied;
}

}  // namespace stillcached
