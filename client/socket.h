#pragma once

#include <chrono>
#include <cstddef>
#include <span>
#include <string>
#include <string_view>

#include "client/descriptor.h"
#include "client/server_address.h"

namespace stillcached::client {

/// A connection to a server that never blocks once it is open. Used by one thread at a time.
///
/// Every failure, the server's closing included, throws a std::runtime_error of one line.
class Socket {
 public:
  /// Tries each address of the host in turn, each for at most `timeout`.
  Socket(const ServerAddress& server, std::chrono::milliseconds timeout);

  /// These return how many bytes went through, which is zero if none can now.
  [[nodiscard]] std::size_t send_some(std::string_view bytes);
  [[nodiscard]] std::size_t receive_some(std::span<char> room);

  /// Throws "<server> <complaint>".
  [[noreturn]] void fail(std::string_view complaint) const;

  int descriptor() const { return descriptor_.get(); }

 private:
  std::size_t transferred(ssize_t result) const;

  std::string server_name_;
  Descriptor descriptor_;
};

}  // namespace stillcached::client
