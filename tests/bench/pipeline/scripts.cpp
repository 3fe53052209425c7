#include "tests/bench/pipeline/scripts.h"

#include <random>

#include "client/bench/items.h"
#include "protocol/binary/packet.h"

namespace stillcached::bench {
namespace {

using protocol::Dialect;
using protocol::binary::kHeaderBytes;
using protocol::binary::Opcode;

constexpr std::size_t kKeyBytes = 20;
constexpr std::size_t kValueBytes = 32;

struct KeyAndValue {
  explicit KeyAndValue(std::uint32_t id) {
    const client::Items items(kKeyBytes, kValueBytes);
    items.write_key(key.data(), id);
    items.write_value(value.data(), id);
  }

  std::string key = std::string(kKeyBytes, ' ');
  std::string value = std::string(kValueBytes, ' ');
};

std::string packet(Opcode opcode, std::size_t extras_bytes, const std::string& key_and_value) {
  std::string head(kHeaderBytes + extras_bytes, '\0');
  head[0] = protocol::binary::kRequestMagic;
  head[1] = static_cast<char>(opcode);
  head[3] = kKeyBytes;
  head[4] = static_cast<char>(extras_bytes);
  head[11] = static_cast<char>(extras_bytes + key_and_value.size());
  return head + key_and_value;
}

void add(std::string_view request, std::size_t reply_bytes, Round& round) {
  round.requests += request;
  round.reply_bytes += reply_bytes;
}

void add_set(Dialect dialect, const KeyAndValue& item, Round& round) {
  const auto& [key, value] = item;
  if (dialect == Dialect::binary)
    return add(packet(Opcode::set, 8, key + value), kHeaderBytes, round);
  if (dialect == Dialect::meta) return add("ms " + key + " 32\r\n" + value + "\r\n", 4, round);
  add("set " + key + " 0 0 32\r\n" + value + "\r\n", 8, round);
}

constexpr std::size_t kTextHitBytes = sizeof("VALUE  0 32\r\n\r\n") - 1 + kKeyBytes + kValueBytes;
constexpr std::size_t kTextEndBytes = sizeof("END\r\n") - 1;

/// Each asks for the value and the client's flags.
void add_get(Dialect dialect, const std::string& key, Round& round) {
  if (dialect == Dialect::binary) {
    add(packet(Opcode::get, 0, key), kHeaderBytes + 4 + kValueBytes, round);
  } else if (dialect == Dialect::meta) {
    add("mg " + key + " v f\r\n", sizeof("VA 32 f0\r\n\r\n") - 1 + kValueBytes, round);
  } else {
    add("get " + key + "\r\n", kTextHitBytes + kTextEndBytes, round);
  }
}

}  // namespace

Script loading_script(std::uint32_t key_count) {
  Script script((key_count + kKeysPerRound - 1) / kKeysPerRound);
  for (std::uint32_t id = 0; id < key_count; ++id) {
    add_set(Dialect::text, KeyAndValue(id), script[id / kKeysPerRound]);
  }
  return script;
}

Script random_script(const Shape& shape, std::uint32_t key_count, std::size_t round_count,
                     std::uint64_t seed) {
  std::mt19937_64 random(seed);
  std::bernoulli_distribution is_set(shape.set_share);
  Script script(round_count);
  for (Round& round : script) {
    if (shape.is_one_get) add("get", 0, round);
    for (std::size_t number = 0; number < kKeysPerRound; ++number) {
      const KeyAndValue item(static_cast<std::uint32_t>(random() % key_count));
      if (shape.is_one_get) {
        add(" " + item.key, kTextHitBytes, round);
      } else if (is_set(random)) {
        add_set(shape.dialect, item, round);
      } else {
        add_get(shape.dialect, item.key, round);
      }
    }
    if (shape.is_one_get) add("\r\n", kTextEndBytes, round);
  }
  return script;
}

}  // namespace stillcached::bench
