#include "client/session/binary_session.h"

#include <limits>

#include "client/base/escape.h"
#include "client/net/login.h"
#include "protocol/request.h"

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

void BinarySession::ping() {
  send(Opcode::version);
  read_success();
}

void BinarySession::get(std::span<const std::string> keys, bool /*wants_cas*/,
                        const HitVisitor& visit) {
  for (const std::string& key : keys) send(Opcode::get, key);
  for (std::size_t number = 0; number < keys.size(); ++number) {
    const std::optional<Reply> hit = read_hit();
    if (!hit) continue;
    if (hit->extras.size() != sizeof(std::uint32_t))
      channel().socket().fail("sent a value without its flags");
    visit(number, {hit->value, binary::number_at<std::uint32_t>(hit->extras, 0), hit->cas});
  }
}

std::optional<ItemDetails> BinarySession::describe(const std::string& key) {
  std::optional<ItemDetails> details;
  get({&key, 1}, /*wants_cas=*/true, [&](std::size_t, const Hit& hit) {
    details = {.value_bytes = hit.value.size(), .flags = hit.flags, .cas = hit.cas};
  });
  return details;
}

std::vector<StoreResult> BinarySession::store(std::span<const Item> items, StoreMode mode) {
  for (const Item& item : items) {
    send(mode == StoreMode::add ? Opcode::add : Opcode::set, item.key,
         big_endian<std::uint32_t>(item.flags) + big_endian<std::uint32_t>(item.expiry), item.value,
         mode == StoreMode::cas ? item.expected_cas : 0);
  }
  std::vector<StoreResult> results(items.size());
  for (StoreResult& result : results) {
    const Reply reply = read_reply();
    result.is_stored = reply.status == Status::ok;
    result.is_missing = mode == StoreMode::cas && reply.status == Status::not_found;
    if (!result.is_stored && !result.is_missing && reply.status != Status::exists)
      result.error = quote(reply.value);
  }
  return results;
}

std::vector<bool> BinarySession::remove(std::span<const std::string> keys) {
  for (const std::string& key : keys) send(Opcode::remove, key);
  std::vector<bool> found;
  while (found.size() < keys.size()) found.push_back(read_hit().has_value());
  return found;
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
  read_success();
}

Statistics BinarySession::stats(std::string_view group) {
  if (group.size() > protocol::kMaxKeyBytes)
    channel().socket().fail("speaks only the binary protocol, which cannot carry so long a prefix");
  send(Opcode::stat, group);
  const std::uint64_t start = channel().position();
  Statistics lines;
  while (channel().position() - start < kMaxStatisticsBytes) {
    const std::optional<Reply> line = read_hit();
    if (!line)
      throw UnknownStatistics(channel().socket().name() + " has no statistics named " +
                              quote(group));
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
                         std::string_view value, std::uint64_t cas) {
  std::string header = {binary::kRequestMagic, static_cast<char>(opcode)};
  header += big_endian<std::uint16_t>(key.size()) + big_endian<std::uint8_t>(extras.size());
  header += std::string(3, '\0');
  header += big_endian<std::uint32_t>(extras.size() + key.size() + value.size());
  header.resize(binary::kHeaderBytes - sizeof(cas));
  header += big_endian<std::uint64_t>(cas);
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
          .cas = header.cas(),
          .extras = body.substr(0, header.extras_bytes()),
          .key = body.substr(header.extras_bytes(), header.key_bytes()),
          .value = body.substr(value_start)};
}

void BinarySession::read_success() {
  const Reply reply = read_reply();
  if (reply.status != Status::ok) channel().fail_as_refused(reply.value);
}

std::optional<BinarySession::Reply> BinarySession::read_hit() {
  const Reply reply = read_reply();
  if (reply.status == Status::not_found) return std::nullopt;
  if (reply.status != Status::ok) channel().fail_as_refused(reply.value);
  return reply;
}

}  // namespace stillcached::client
