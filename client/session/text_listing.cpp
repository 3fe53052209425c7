#include "client/session/text_listing.h"

#include <thread>

#include <fmt/core.h>

#include "client/base/escape.h"
#include "protocol/key_text.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

/// Returns the first line of the listing.
std::string_view start_listing(Channel& channel, std::chrono::duration<double> timeout) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  // `hash` is preferred. `all` walks memcached's LRU lists, and misses items that move between them
  // meanwhile, so it is only for servers that lack `hash`.
  std::string_view scope = "hash";
  while (true) {
    channel.send(fmt::format("lru_crawler metadump {}\r\n", scope));
    std::string_view line = channel.read_reply();
    // From 1.6.43 on, memcached says OK before it finds out that its hash table is being resized.
    if (line == "OK") line = channel.read_reply();
    if (line.starts_with("BADCLASS") && scope != "all") {
      scope = "all";
    } else if (!line.starts_with("BUSY") && !line.starts_with("ERROR locked")) {
      return line;
    } else if (std::chrono::steady_clock::now() < deadline) {
      std::this_thread::sleep_for(std::chrono::milliseconds(50));
    } else {
      channel.socket().fail(
          "is busy with another listing, or with growing its hash table; try again, or raise "
          "--timeout");
    }
  }
}

std::string_view field(std::string_view name, std::string_view word) {
  return word.starts_with(name) ? word.substr(name.size()) : "";
}

}  // namespace

void read_listing(Channel& channel, std::chrono::duration<double> timeout,
                  const Session::KeyVisitor& visit) {
  for (std::string_view line = start_listing(channel, timeout); line != "END";
       line = channel.read_reply()) {
    protocol::Words words(line);
    const auto key = protocol::decode_percent_key(field("key=", words.next()));
    const std::string_view expiry_word = field("exp=", words.next());
    const auto expiry = expiry_word == "-1" ? 0 : protocol::parse_number<Expiry>(expiry_word);
    if (!key || !expiry)
      channel.socket().fail("does not list its keys: it answered " + quote(line));
    visit(*key, *expiry);
  }
}

}  // namespace stillcached::client
