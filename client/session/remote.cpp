#include "client/session/remote.h"

#include <fmt/core.h>

#include "client/session/binary_session.h"
#include "client/session/text_session.h"

namespace stillcached::client {
namespace {

std::unique_ptr<Session> open_binary_session(const Endpoint& server) {
  try {
    return std::make_unique<BinarySession>(server);
  } catch (const ConnectionClosed& closed) {
    throw ConnectionClosed(fmt::format(
        "{} at once; {}", closed.what(),
        server.tls ? "if it wants a certificate, give --tls-cert" : "if it uses TLS, give --tls"));
  }
}

std::unique_ptr<Session> open_session(const Endpoint& server) {
  try {
    return std::make_unique<TextSession>(server);
  } catch (const ConnectionClosed&) {
    return open_binary_session(server);
  }
}

}  // namespace

Session& Remote::session() {
  if (session_ && session_->channel().is_stale()) disconnect();
  if (!session_) session_ = open_session(endpoint());
  return *session_;
}

const Endpoint& Remote::endpoint() {
  if (!endpoint_) endpoint_ = find_endpoint_();
  return *endpoint_;
}

}  // namespace stillcached::client
