#include "client/session/binary_session.h"

#include <algorithm>
#include <limits>

#include "client/base/escape.h"
#include "client/net/login.h"

namespace stillcached::client {
namespace {

namespace binary = protocol::binary;
using binary::Opcode;

template <typename Unsigned>
std::string big_endian(std::uint64_t number) {
  std::string bytes(sizeof(Unsigned), '\0');
  for (auto byte = bytes.rbegin(); byte != bytes.rend(); ++byte, number >>= 8) {
    *byte = static_cast<char>(number);
  }
  return bytes;
}

}  // namespace

BinarySession::BinarySession(const Endpoint& server) : Session(server) {
  send(Opcode::sasl_list);
  // A server that requires no login rejects that command as unknown.
  if (read_reply().status != Status::ok) return;
  const Login& login = require_login(channel(), server.login);
  send(Opcode::sasl_auth, "PLAIN", {}, '\0' + login.user + '\0' + login.password);
  if (read_reply().status != Status::ok) fail_login(channel(), login);
}

std::optional<std::string_view> BinarySession::get(std::string_view key) {
  send(Opcode::get, key);
  const std::optional<Reply> hit = read_hit();
  return hit ? std::optional(hit->value) : std::nullopt;
}

std::vector<StoreResult> BinarySession::store(std::span<const Item> items, StoreMode mode) {
  for (const Item& item : items) {
    send(mode == StoreMode::add ? Opcode::add : Opcode::set, item.key,
         big_endian<std::uint32_t>(item.flags) + big_endian<std::uint32_t>(item.expiry),
         item.value);
  }
  std::vector<StoreResult> results(items.size());
  for (StoreResult& result : results) {
    const Reply reply = read_reply();
    result.is_stored = reply.status == Status::ok;
    if (!result.is_stored && reply.status != Status::exists) result.error = quote(reply.value);
  }
  return results;
}

std::size_t BinarySession::remove(std::span<const std::string> keys) {
  for (const std::string& key : keys) send(Opcode::remove, key);
  return std::ranges::count_if(keys, [this](const std::string&) { return read_hit().has_value(); });
}

std::optional<std::uint64_t> BinarySession::change_counter(std::string_view key,
                                                           std::uint64_t delta, bool is_increment) {
  constexpr Expiry kDoNotCreate = std::numeric_limits<Expiry>::max();
  send(is_increment ? Opcode::increment : Opcode::decrement, key,
       big_endian<std::uint64_t>(delta) + big_endian<std::uint64_t>(0) +
           big_endian<Expiry>(kDoNotCreate));
  const std::optional<Reply> hit = read_hit();
  if (!hit) return std::nullopt;
  if (hit->value.size() != sizeof(std::uint64_t)) channel().fail_on_reply(hit->value);
  return binary::number_at<std::uint64_t>(hit->value, 0);
}

bool BinarySession::touch(std::string_view key, Expiry expiry) {
  send(Opcode::touch, key, big_endian<Expiry>(expiry));
  return read_hit().has_value();
}

void BinarySession::flush_all() {
  send(Opcode::flush);
  if (const Reply reply = read_reply(); reply.status != Status::ok)
    channel().fail_on_reply(reply.value);
}

Statistics BinarySession::stats(std::string_view group) {
  send(Opcode::stat, group);
  const std::uint64_t start = channel().position();
  Statistics lines;
  while (channel().position() - start < kMaxStatisticsBytes) {
    const std::optional<Reply> line = read_hit();
    if (!line) channel().socket().fail("has no statistics named " + quote(group));
    if (line->key.empty()) return lines;
    lines.push_back({std::string(line->key), std::string(line->value)});
  }
  channel().socket().fail("sends statistics without end");
}

std::optional<std::string> BinarySession::promote(bool is_forced) {
  send(Opcode::promote, {}, big_endian<std::uint32_t>(is_forced ? 1 : 0));
  const Reply reply = read_reply();
  return reply.status == Status::ok ? std::nullopt : std::optional(std::string(reply.value));
}

void BinarySession::list_keys(const KeyVisitor& /*visit*/) {
  channel().socket().fail("speaks only the binary protocol, which cannot list keys");
}

void BinarySession::inspect(std::span<const std::string> /*keys*/, bool /*wants_values*/,
                            const ItemVisitor& /*visit*/) {
  channel().socket().fail("speaks only the binary protocol, which cannot tell an expiry");
}

void BinarySession::send(Opcode opcode, std::string_view key, std::string_view extras,
                         std::string_view value) {
  std::string header = {binary::kRequestMagic, static_cast<char>(opcode)};
  header += big_endian<std::uint16_t>(key.size()) + big_endian<std::uint8_t>(extras.size());
  header += std::string(3, '\0');
  header += big_endian<std::uint32_t>(extras.size() + key.size() + value.size());
  header.resize(binary::kHeaderBytes);
  channel().send(header, extras, key, value);
}

BinarySession::Reply BinarySession::read_reply() {
  const std::string bytes(channel().read(binary::kHeaderBytes));
  const binary::Header header(bytes);
  const std::size_t value_start = header.extras_bytes() + header.key_bytes();
  if (bytes[0] != binary::kResponseMagic || header.body_bytes() < value_start ||
      header.body_bytes() - value_start > kMaxValueBytes) {
    channel().fail_on_reply(bytes);
  }
  const std::string_view body = channel().read(header.body_bytes());
  return {.status = static_cast<Status>(header.status()),
          .key = body.substr(header.extras_bytes(), header.key_bytes()),
          .value = body.substr(value_start)};
}

std::optional<BinarySession::Reply> BinarySession::read_hit() {
  const Reply reply = read_reply();
  if (reply.status == Status::not_found) return std::nullopt;
  if (reply.status != Status::ok) channel().fail_on_reply(reply.value);
  return reply;
}

}  // namespace stillcached::client
