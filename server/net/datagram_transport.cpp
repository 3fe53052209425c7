#include "server/net/datagram_transport.h"

#include <algorithm>

#include "server/net/sockets.h"

namespace stillcached {

Transfer DatagramTransport::read(std::span<char> room) {
  if (!send_reply()) return {Transfer::State::awaits_room};
  std::array<iovec, 2> parts = {{{header_.data(), header_.size()}, {room.data(), room.size()}}};
  msghdr message{};
  message.msg_name = &client_;
  message.msg_namelen = sizeof(client_);
  message.msg_iov = parts.data();
  message.msg_iovlen = parts.size();
  const ssize_t bytes = recvmsg(socket_, &message, 0);
  client_bytes_ = message.msg_namelen;
  // All clients share the port, so no error closes it. If more datagrams are queued, the wait for
  // input ends at once.
  if (bytes <= std::ssize(header_)) return {Transfer::State::awaits_input};

  const bool is_whole = header_[4] == 0 && header_[5] == 1;
  if (is_whole) return {Transfer::State::done, static_cast<std::size_t>(bytes) - header_.size()};
  reply_ = "SERVER_ERROR multi-packet request not supported\r\n";
  return {send_reply() ? Transfer::State::awaits_input : Transfer::State::awaits_room};
}

Transfer DatagramTransport::write(std::string_view bytes) {
  if (reply_.size() + bytes.size() > kMaxReplyBytes) {
    reply_ = "SERVER_ERROR reply too large for UDP\r\n";
    return {Transfer::State::closed};
  }
  reply_ += bytes;
  return {Transfer::State::done, bytes.size()};
}

bool DatagramTransport::send_reply() {
  constexpr std::size_t kPayloadBytes = 1400 - sizeof(Header);
  const std::size_t count = (reply_.size() + kPayloadBytes - 1) / kPayloadBytes;
  const auto byte = [](std::size_t number) { return static_cast<unsigned char>(number); };
  for (; datagrams_sent_ < count; ++datagrams_sent_) {
    Header header = {
        header_[0],       header_[1], byte(datagrams_sent_ >> 8), byte(datagrams_sent_),
        byte(count >> 8), byte(count)};
    const std::size_t offset = datagrams_sent_ * kPayloadBytes;
    std::array<iovec, 2> parts = {
        {{header.data(), header.size()},
         {&reply_[offset], std::min(kPayloadBytes, reply_.size() - offset)}}};
    msghdr message{};
    message.msg_name = &client_;
    message.msg_namelen = client_bytes_;
    message.msg_iov = parts.data();
    message.msg_iovlen = parts.size();
    if (sendmsg(socket_, &message, 0) >= 0) continue;
    if (errno == EAGAIN) return false;
    break;
  }
  reply_.clear();
  datagrams_sent_ = 0;
  return true;
}

std::optional<std::string> DatagramTransport::sender() const {
  return endpoint_of(client_, /*is_datagram=*/true).address() + " (UDP)";
}

}  // namespace stillcached
