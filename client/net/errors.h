/// The errors of a connection. Each is a std::runtime_error whose message is one line that starts
/// with the server's address, such as "127.0.0.1:11211 closed the connection".
#pragma once

#include <chrono>
#include <stdexcept>
#include <string_view>

namespace stillcached::client {

/// The server closed or reset the connection. It has a type of its own because callers react to it,
/// for example by trying the other protocol.
class ConnectionClosed : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The server answered a request with an error, as it does if the user lacks the right to make it.
class RequestRefused : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

inline constexpr std::string_view kSlowServerAdvice = "raise --timeout if it is only slow";

/// Throws "<server> <problem>".
[[noreturn]] void throw_server_error(std::string_view server, std::string_view problem);

[[noreturn]] void throw_connection_closed(std::string_view server);

[[noreturn]] void throw_timeout(std::string_view server, std::chrono::duration<double> timeout,
                                std::string_view advice = kSlowServerAdvice);

/// Takes the errno value of a failed read or write, and returns only if it means "try again".
void throw_unless_retryable(std::string_view server, int error);

}  // namespace stillcached::client
