#include "client/net/login.h"

#include <fmt/core.h>

#include "client/base/escape.h"

namespace stillcached::client {

void log_in_with_text_protocol(Channel& channel, const std::optional<Login>& login) {
  // A text login is a `set`, so a server that requires none would store the password as an item. A
  // `version` command finds out first. It is padded to the length of a binary header, because a
  // server that speaks only binary would otherwise wait for the rest of one.
  channel.send(fmt::format("{:22}\r\n", "version"));
  const std::string_view answer = channel.read_reply();
  if (answer.starts_with("VERSION ")) return;
  if (answer != "CLIENT_ERROR unauthenticated") channel.fail_on_reply(answer);

  const Login& given = require_login(channel, login);
  const std::string token = given.user + " " + given.password;
  channel.send(fmt::format("set login 0 0 {}\r\n{}\r\n", token.size(), token));
  if (channel.read_reply() != "STORED") fail_login(channel, given);
}

const Login& require_login(Channel& channel, const std::optional<Login>& login) {
  if (!login) channel.socket().fail("asks for a login; give --user");
  return *login;
}

void fail_login(Channel& channel, const Login& login) {
  channel.socket().fail("refused the login: wrong password, or no user " + quote(login.user));
}

}  // namespace stillcached::client
