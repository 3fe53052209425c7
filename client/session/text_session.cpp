#include "client/session/text_session.h"

#include <fmt/core.h>

#include "client/base/escape.h"
#include "client/net/login.h"
#include "client/session/text_listing.h"
#include "protocol/key_text.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

using protocol::parse_number;
using protocol::Words;

constexpr std::string_view kNoMetaCommands = "has no meta commands, which memcached 1.6 has";

bool is_one_word(std::string_view key) {
  return key.find_first_of(std::string_view(" \r\n\0", 4)) == std::string_view::npos;
}

/// Returns the key as a meta command needs it: unchanged, or in base64 and followed by the `b`
/// flag.
std::string meta_key(std::string_view key) {
  return is_one_word(key) ? std::string(key) : protocol::base64_encoded(key) + " b";
}

std::string store_line(const Item& item, StoreMode mode) {
  const bool adds = mode == StoreMode::add;
  if (!is_one_word(item.key)) {
    return fmt::format("ms {} {} b F{} T{} M{}{}\r\n", protocol::base64_encoded(item.key),
                       item.value.size(), item.flags, item.expiry, adds ? 'E' : 'S',
                       mode == StoreMode::cas ? fmt::format(" C{}", item.expected_cas) : "");
  }
  if (mode == StoreMode::cas) {
    return fmt::format("cas {} {} {} {} {}\r\n", item.key, item.flags, item.expiry,
                       item.value.size(), item.expected_cas);
  }
  return fmt::format("{} {} {} {} {}\r\n", adds ? "add" : "set", item.key, item.flags, item.expiry,
                     item.value.size());
}

/// Returns the value of `name=` in a reply to `me`, or an empty view.
std::string_view debug_field(std::string_view line, std::string_view name) {
  Words words(line);
  words.next();
  words.next();  // The key, which may look like a field.
  for (std::string_view word; !(word = words.next()).empty();) {
    if (word.starts_with(name)) return word.substr(name.size());
  }
  return {};
}

/// The flags that a meta command has returned.
struct MetaFlags {
  explicit MetaFlags(Words words) {
    for (std::string_view word; !(word = words.next()).empty();) {
      const std::string_view token = word.substr(1);
      if (word[0] == 'f') client_flags = parse_number<std::uint32_t>(token);
      if (word[0] == 't') seconds_left = parse_number<std::int64_t>(token);
      if (word[0] == 'c') cas = parse_number<std::uint64_t>(token);
      if (word[0] == 's') value_bytes = parse_number<std::uint64_t>(token);
      has_win_flag |= word == "W";
      is_stale |= word == "X";
      has_win_been_sent |= word == "Z";
    }
  }

  std::optional<std::uint32_t> client_flags;
  std::optional<std::int64_t> seconds_left;  ///< -1: never
  std::optional<std::uint64_t> cas;
  std::optional<std::uint64_t> value_bytes;
  bool has_win_flag = false;
  bool is_stale = false;
  bool has_win_been_sent = false;
};

}  // namespace

TextSession::TextSession(const Endpoint& server) : Session(server), timeout_(server.timeout) {
  log_in_with_text_protocol(channel(), server.login);
}

void TextSession::ping() {
  channel().send("version\r\n");
  if (const std::string_view line = channel().read_reply(); !line.starts_with("VERSION "))
    channel().fail_on_reply(line);
}

void TextSession::get(std::span<const std::string> keys, bool wants_cas, const HitVisitor& visit) {
  for (const std::string& key : keys) {
    channel().send(is_one_word(key)
                       ? fmt::format("{} {}\r\n", wants_cas ? "gets" : "get", key)
                       : fmt::format("mg {} v f{}\r\n", meta_key(key), wants_cas ? " c" : ""));
  }
  for (std::size_t number = 0; number < keys.size(); ++number) {
    const std::optional<Hit> hit =
        is_one_word(keys[number]) ? read_classic_hit(wants_cas) : read_meta_hit(wants_cas);
    if (hit) visit(number, *hit);
  }
}

std::vector<bool> TextSession::exist(std::span<const std::string> keys) {
  for (const std::string& key : keys) channel().send(fmt::format("me {}\r\n", meta_key(key)));
  std::vector<bool> found;
  bool lacks_meta_commands = false;
  while (found.size() < keys.size()) {
    const std::string_view line = channel().read_reply();
    found.push_back(line.starts_with("ME "));
    lacks_meta_commands |= line == "ERROR";
    if (!found.back() && line != "EN" && line != "ERROR") channel().fail_on_reply(line);
  }
  return lacks_meta_commands ? exist_by_get(keys) : found;
}

std::optional<ItemDetails> TextSession::describe(const std::string& key) {
  channel().send(fmt::format("me {} w\r\n", meta_key(key)));
  const std::string_view line = channel().read_reply();
  if (line == "EN") return std::nullopt;
  if (line == "ERROR") channel().socket().fail(kNoMetaCommands);
  const auto cas = parse_number<std::uint64_t>(debug_field(line, "cas="));
  if (!line.starts_with("ME ") || !cas) channel().fail_on_reply(line);
  ItemDetails details = {.cas = *cas,
                         .seconds_left = parse_number<std::int64_t>(debug_field(line, "exp=")),
                         .stored_bytes = parse_number<std::uint64_t>(debug_field(line, "size=")),
                         .seconds_idle = parse_number<std::uint64_t>(debug_field(line, "la=")),
                         .was_read = debug_field(line, "fetch=") == "yes"};
  details.place = debug_field(line, "where=");
  const auto flags = parse_number<std::uint32_t>(debug_field(line, "flags="));
  const auto value_bytes = parse_number<std::uint64_t>(debug_field(line, "value="));
  if (flags && value_bytes) {
    details.flags = *flags;
    details.value_bytes = *value_bytes;
    return details;
  }
  // memcached ignores the w, so the rest takes a second request.
  bool is_still_there = false;
  inspect({&key, 1}, /*wants_values=*/false, [&](std::size_t, const ItemInfo& item) {
    is_still_there = true;
    details.flags = item.flags;
    details.value_bytes = item.value_bytes;
    details.seconds_left = item.seconds_left.value_or(-1);
  });
  return is_still_there ? std::optional(details) : std::nullopt;
}

std::vector<StoreResult> TextSession::store(std::span<const Item> items, StoreMode mode) {
  // The keys are checked before anything is queued, because the check may send a request of its
  // own. A server that cannot parse a key would run the value as commands.
  std::vector<StoreResult> results(items.size());
  for (std::size_t number = 0; number < items.size(); ++number) {
    if (!supports_key(items[number].key))
      results[number].error = "the server cannot take such a key";
  }
  for (std::size_t number = 0; number < items.size(); ++number) {
    if (!results[number].error.empty()) continue;
    channel().send(store_line(items[number], mode), items[number].value, "\r\n");
  }
  for (StoreResult& result : results) {
    if (!result.error.empty()) continue;
    const std::string_view line = channel().read_reply();
    Words words(line);
    const std::string_view status = words.next();
    result.is_stored = status == "STORED" || status == "HD";
    result.is_missing = mode == StoreMode::cas && (status == "NOT_FOUND" || status == "NF");
    const bool is_declined = status == "NOT_STORED" || status == "NS" ||
                             (mode == StoreMode::cas && (status == "EXISTS" || status == "EX"));
    if (status == "SERVER_ERROR") {
      result.error = quote(line);
    } else if (!result.is_stored && !result.is_missing && !is_declined) {
      channel().fail_on_reply(line);
    }
  }
  return results;
}

std::vector<bool> TextSession::remove(std::span<const std::string> keys) {
  for (const std::string& key : keys) {
    channel().send(fmt::format("{} {}\r\n", is_one_word(key) ? "delete" : "md", meta_key(key)));
  }
  std::vector<bool> found;
  while (found.size() < keys.size()) found.push_back(read_found_status());
  return found;
}

std::optional<std::uint64_t> TextSession::change_counter(std::string_view key, std::uint64_t delta,
                                                         bool is_increment) {
  channel().send(
      is_one_word(key)
          ? fmt::format("{} {} {}\r\n", is_increment ? "incr" : "decr", key, delta)
          : fmt::format("ma {} v D{} M{}\r\n", meta_key(key), delta, is_increment ? 'I' : 'D'));
  std::string_view line = channel().read_reply();
  Words words(line);
  const std::string_view status = words.next();
  if (status == "NOT_FOUND" || status == "NF") return std::nullopt;
  if (status == "VA") line = read_value(words.next(), line);
  const auto number = parse_number<std::uint64_t>(Words(line).next());
  if (!number) channel().fail_on_reply(line);
  return number;
}

bool TextSession::touch(std::string_view key, Expiry expiry) {
  channel().send(is_one_word(key) ? fmt::format("touch {} {}\r\n", key, expiry)
                                  : fmt::format("mg {} T{}\r\n", meta_key(key), expiry));
  return read_found_status();
}

void TextSession::flush_all() {
  channel().send("flush_all\r\n");
  if (const std::string_view line = channel().read_reply(); line != "OK")
    channel().fail_on_reply(line);
}

Statistics TextSession::stats(std::string_view group) {
  channel().send(fmt::format("stats{}{}\r\n", group.empty() ? "" : " ", group));
  const std::uint64_t start = channel().position();
  Statistics lines;
  while (channel().position() - start < kMaxStatisticsBytes) {
    const std::string_view line = channel().read_reply();
    if (line == "END" || line == "RESET" || line == "OK") return lines;
    if (line == "ERROR")
      throw UnknownStatistics(channel().socket().name() + " has no statistics named " +
                              quote(group));
    if (line.starts_with("PREFIX ")) {
      lines.push_back({"detailed", std::string(line)});
      continue;
    }
    Words words(line);
    if (words.next() != "STAT") channel().fail_on_reply(line);
    const std::string_view name = words.next();
    lines.push_back(
        {std::string(name), std::string(words.rest().substr(words.rest().empty() ? 0 : 1))});
  }
  channel().socket().fail("sends statistics without end");
}

std::optional<std::string> TextSession::promote(bool is_forced) {
  constexpr std::string_view kRefusal = "SERVER_ERROR ";
  channel().send(is_forced ? "promote force\r\n" : "promote\r\n");
  const std::string_view line = channel().read_reply();
  if (line == "OK") return std::nullopt;
  if (line == "ERROR") return "it has no replication";
  if (!line.starts_with(kRefusal)) channel().fail_on_reply(line);
  return std::string(line.substr(kRefusal.size()));
}

bool TextSession::flush_prefix(std::string_view prefix) {
  if (!is_one_word(prefix)) return false;
  channel().send(fmt::format("flush_prefix {}\r\n", prefix));
  const std::string_view line = channel().read_reply();
  if (line != "OK" && line != "ERROR") channel().fail_on_reply(line);
  return line == "OK";
}

void TextSession::list_keys(const KeyVisitor& visit) { read_listing(channel(), timeout_, visit); }

void TextSession::inspect(std::span<const std::string> keys, bool wants_values,
                          const ItemVisitor& visit) {
  for (const std::string& key : keys) {
    channel().send(fmt::format("mg {} f t c u{}\r\n", meta_key(key), wants_values ? " v" : " s"));
  }
  std::size_t wins = 0;
  for (std::size_t number = 0; number < keys.size(); ++number) {
    const std::string_view line = channel().read_reply();
    Words words(line);
    const std::string_view status = words.next();
    if (status == "EN") continue;
    if (status == "ERROR") channel().socket().fail(kNoMetaCommands);
    const std::string_view length = wants_values ? words.next() : "";
    const MetaFlags flags(words);
    if (status != (wants_values ? "VA" : "HD") || !flags.client_flags || !flags.seconds_left ||
        !flags.cas) {
      channel().fail_on_reply(line);
    }
    const std::string_view value = wants_values ? read_value(length, line) : "";
    // The first client to read a stale item gets the W (win) flag, which tells it to recompute the
    // value while the others wait. This client will not do so. It invalidates the item again, so
    // that the next reader wins.
    if (flags.has_win_flag) {
      channel().send(fmt::format("md {} I C{}\r\n", meta_key(keys[number]), *flags.cas));
      ++wins;
    }
    visit(number, {.value = value,
                   .value_bytes = flags.value_bytes.value_or(value.size()),
                   .flags = *flags.client_flags,
                   .seconds_left = *flags.seconds_left < 0 ? std::nullopt : flags.seconds_left,
                   .is_stale_or_placeholder =
                       flags.is_stale || (flags.has_win_been_sent && value.empty())});
  }
  while (wins-- > 0) channel().read_reply();
}

bool TextSession::supports_key(std::string_view key) {
  if (is_one_word(key)) return true;
  const auto [known, is_new] = supports_base64_.try_emplace((key.size() + 2) / 3);
  try {
    if (is_new) known->second = probe_base64(key);
  } catch (const ConnectionClosed& closed) {
    throw ConnectionClosed(fmt::format("{} at the key {}; a proxy cannot carry blanks or line ends",
                                       closed.what(), quote(key)));
  }
  return known->second;
}

bool TextSession::probe_base64(std::string_view key) {
  // No application has this key, so the probe disturbs none.
  channel().send(fmt::format("mg {} u\r\n", meta_key(std::string(key.size(), '\n'))));
  std::string_view line = channel().read_reply();
  if (line == "EN" || Words(line).next() == "HD") return true;
  if (!line.starts_with("CLIENT_ERROR") || line.ends_with("bad command line format") ||
      line.ends_with("invalid flag") || line.ends_with("error decoding key")) {
    return false;
  }
  // The user may have rights to some keys only, so the real key decides.
  channel().send(fmt::format("me {}\r\n", meta_key(key)));
  line = channel().read_reply();
  if (line != "EN" && !line.starts_with("ME ")) channel().fail_on_reply(line);
  return true;
}

std::optional<Hit> TextSession::read_classic_hit(bool wants_cas) {
  const std::string_view line = channel().read_reply();
  if (line == "END") return std::nullopt;
  Words words(line);
  const std::string_view status = words.next();
  words.next();
  const auto flags = parse_number<std::uint32_t>(words.next());
  const std::string_view length = words.next();
  const auto cas = wants_cas ? parse_number<std::uint64_t>(words.next()) : 0;
  if (status != "VALUE" || !flags || !cas) channel().fail_on_reply(line);
  value_ = read_value(length, line);
  if (const std::string_view end = channel().read_reply(); end != "END")
    channel().fail_on_reply(end);
  return Hit{value_, *flags, *cas};
}

std::optional<Hit> TextSession::read_meta_hit(bool wants_cas) {
  const std::string_view line = channel().read_reply();
  Words words(line);
  const std::string_view status = words.next();
  if (status == "EN") return std::nullopt;
  const std::string_view length = words.next();
  const MetaFlags flags(words);
  if (status != "VA" || !flags.client_flags || (wants_cas && !flags.cas))
    channel().fail_on_reply(line);
  return Hit{read_value(length, line), *flags.client_flags, flags.cas.value_or(0)};
}

bool TextSession::read_found_status() {
  const std::string_view line = channel().read_reply();
  const std::string_view status = Words(line).next();
  if (status == "DELETED" || status == "TOUCHED" || status == "HD") return true;
  if (status != "NOT_FOUND" && status != "NF" && status != "EN") channel().fail_on_reply(line);
  return false;
}

/// `length` is a word of `line`, which announces the value.
std::string_view TextSession::read_value(std::string_view length, std::string_view line) {
  const auto bytes = parse_number<std::size_t>(length);
  if (!bytes || *bytes > kMaxValueBytes) channel().fail_on_reply(line);
  const std::string_view block = channel().read(*bytes + 2);
  if (!block.ends_with("\r\n"))
    channel().socket().fail("sent a value of another length than it said");
  return block.substr(0, *bytes);
}

}  // namespace stillcached::client
