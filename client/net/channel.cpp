#include "client/net/channel.h"

#include <array>

#include "client/base/escape.h"
#include "client/base/interruption.h"

namespace stillcached::client {

std::string_view Channel::read_reply() {
  std::string_view line = read_line(kMaxLineBytes);
  if (!line.ends_with('\n')) fail_on_reply(line);
  line.remove_suffix(line.ends_with("\r\n") ? 2 : 1);
  return line;
}

bool Channel::is_stale() {
  std::array<char, 1> buffer{};
  try {
    return socket_.receive_some(buffer) > 0;
  } catch (const std::runtime_error&) {
    return true;
  }
}

void Channel::fail_on_reply(std::string_view reply) const {
  if (reply.starts_with("CLIENT_ERROR")) fail_as_refused(reply);
  socket_.fail("answered " + quote(reply));
}

void Channel::fail_as_refused(std::string_view reason) const {
  constexpr std::size_t kMaxReasonBytes = 200;
  throw RequestRefused(socket_.name() + " refused the request: " + quote(reason, kMaxReasonBytes));
}

std::size_t Channel::fill(std::span<char> buffer) {
  while (true) {
    throw_if_interrupted();
    send_some();
    if (const std::size_t bytes = socket_.receive_some(buffer)) return bytes;
    socket_.wait(unsent_.empty() ? Socket::WaitFor::readable : Socket::WaitFor::either);
  }
}

void Channel::send_some() {
  try {
    while (!unsent_.empty()) {
      const std::size_t bytes = socket_.send_some(unsent_.bytes(), last_request_bytes_);
      if (bytes == 0) return;
      unsent_.consume(bytes);
    }
  } catch (const ConnectionClosed&) {
    // The server may have sent an error before it closed the connection. The caller reads that
    // first, and the read after it throws.
    unsent_ = {};
  }
}

}  // namespace stillcached::client
