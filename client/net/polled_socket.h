#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "client/base/descriptor.h"
#include "client/net/tls.h"

namespace stillcached::client {

/// A connection that a Socket has opened and then taken out of Asio. The load generator uses it,
/// because it polls all of its connections itself and must make no more than one system call to
/// send and one to receive. Asio would add a call to each wait, and the kernel would have a second
/// epoll set to notify of each reply.
///
/// It never blocks. Failures are thrown as errors.h describes.
class PolledSocket {
 public:
  PolledSocket(std::string name, Descriptor descriptor, std::optional<TlsSession> tls)
      : name_(std::move(name)), descriptor_(std::move(descriptor)), tls_(std::move(tls)) {}

  /// These return the number of bytes transferred, which is zero if the call would block.
  /// TlsSession::send_some explains `last_request_bytes`.
  [[nodiscard]] std::size_t send_some(std::string_view bytes, std::size_t last_request_bytes);
  [[nodiscard]] std::size_t receive_some(std::span<char> buffer);

  /// The server's address, for messages.
  const std::string& name() const { return name_; }
  int descriptor() const { return descriptor_.get(); }

 private:
  std::string name_;
  Descriptor descriptor_;
  std::optional<TlsSession> tls_;  ///< destroyed first, since it sends a last message
};

}  // namespace stillcached::client
