#include "protocol/text/admin_parser.h"

#include <algorithm>
#include <array>
#include <initializer_list>
#include <limits>
#include <utility>

#include "protocol/key_text.h"
#include "protocol/response.h"
#include "protocol/text/ttl_word.h"

namespace stillcached::protocol {
namespace {

constexpr std::uint64_t kAllKeys = std::numeric_limits<std::uint64_t>::max();
/// memcached has this many slab classes, and accepts the number of any of them.
constexpr unsigned kClassCount = 64;

/// As in memcached, a subcommand may be cut short.
bool abbreviates(std::string_view word, std::string_view subcommand) {
  return !word.empty() && subcommand.starts_with(word);
}

bool abbreviates_any(std::string_view word, std::initializer_list<std::string_view> subcommands) {
  return std::ranges::any_of(subcommands, [&](auto name) { return abbreviates(word, name); });
}

void parse_flush_all(Words words, Request& request) {
  request.command = Command::flush_all;
  request.wants_reply = words.last() != "noreply";
  const std::string_view delay = words.next();
  if (delay.empty() || (!request.wants_reply && words.last().empty())) return;
  request.ttl = parse_ttl(delay);
  if (!request.ttl) request.reject(Fault::bad_ttl);
}

/// This is stricter about extra words than memcached's commands are. Otherwise a stray space in the
/// prefix would make flush_prefix remove everything under a shorter prefix.
void parse_flush_prefix(Words words, Request& request) {
  request.command = Command::flush_prefix;
  request.value = words.next();
  request.wants_reply = words.last() != "noreply";
  if (!request.wants_reply) words.next();
  if (request.value.empty() || request.value.size() > kMaxKeyBytes || !words.next().empty()) {
    request.reject(Fault::bad_format);
  }
}

void parse_setting(Command command, Fault if_no_number, Words words, Request& request) {
  request.command = command;
  request.wants_reply = words.last() != "noreply";
  const std::string_view word = words.next();
  const auto number = parse_signed_word<std::uint32_t>(word);
  if (!number) return request.reject(word.empty() ? Fault::bad_format : if_no_number);
  request.number = *number;
}

void parse_detail(std::string_view word, Request& request) {
  request.number = word == "on" ? 1 : 0;
  request.command = word == "dump" ? Command::dump_prefixes : Command::track_prefixes;
  if (word != "on" && word != "off" && word != "dump") request.reject(Fault::bad_detail_switch);
}

void parse_cachedump(Words words, Request& request) {
  const auto size_class = parse_signed_word<std::uint32_t>(words.next());
  const std::string_view limit_word = words.next();
  const auto limit = parse_signed_word<std::uint32_t>(limit_word);
  if (limit_word.empty()) return request.reject(Fault::bad_cachedump);
  if (!size_class || !limit) return request.reject(Fault::bad_format);
  if (*size_class >= kClassCount) return request.reject(Fault::bad_cachedump_class);
  request.command = Command::list_keys;
  request.mode = Mode::cachedump;
  if (*size_class == kOnlyClass) request.number = *limit == 0 ? kAllKeys : *limit;
}

/// `classes` is `all`, `hash`, or a list of slab classes such as `1,2`.
void parse_dump(Mode format, std::string_view classes, Request& request) {
  if (classes.empty()) return request.reject(Fault::unknown_command);
  request.command = Command::list_keys;
  request.mode = format;
  if (classes == "all" || classes == "hash") {
    request.number = kAllKeys;
    return;
  }
  while (!classes.empty()) {
    const std::string_view word = classes.substr(0, classes.find(','));
    const unsigned size_class = parse_signed_word<unsigned>(word).value_or(0);
    if (size_class == 0 || size_class >= kClassCount) return request.reject(Fault::bad_class);
    if (size_class == kOnlyClass) request.number = kAllKeys;
    classes.remove_prefix(std::min(word.size() + 1, classes.size()));
  }
}

void parse_tuning(std::initializer_list<std::string_view> subcommands, Words words,
                  Request& request) {
  if (!abbreviates_any(words.next(), subcommands)) return request.reject(Fault::unknown_command);
  request.command = Command::tune;
  request.wants_reply = words.last() != "noreply";
}

void parse_extstore(Words words, Request& request) {
  constexpr std::array<std::string_view, 10> kSettings = {
      "item_size",   "item_age",   "recache_rate",  "low_ttl",   "max_frag",
      "drop_unread", "drop_under", "compact_under", "max_sleep", "free_memchunks"};
  request.command = Command::tune_tier;
  request.wants_reply = words.last() != "noreply";
  request.value = words.next();
  const std::string_view word = words.next();
  const std::optional<std::uint32_t> number = parse_signed_word<std::uint32_t>(word);
  request.number = number.value_or(0);
  const bool has_value = number || (request.value == "max_frag" && parse_number<double>(word));
  if (!has_value || std::ranges::count(kSettings, request.value) == 0)
    request.reject(Fault::unknown_command);
}

void parse_crawler(Words words, Request& request) {
  Words arguments = words;
  const std::string_view subcommand = arguments.next();
  if (abbreviates(subcommand, "metadump")) {
    parse_dump(Mode::metadump, arguments.next(), request);
  } else if (abbreviates(subcommand, "mgdump")) {
    parse_dump(Mode::mgdump, arguments.next(), request);
  } else {
    parse_tuning({"crawl", "tocrawl", "sleep", "enable", "disable"}, words, request);
  }
}

void parse_watch(Words words, Request& request) {
  // The first names are in the order of Event. The rest are memcached's, and are accepted but never
  // produce an event.
  constexpr std::array<std::string_view, 10> kNames = {
      "fetchers", "mutations", "deletions", "evictions",   "connevents",
      "rawcmds",  "sysevents", "proxyreqs", "proxyevents", "proxyuser"};
  request.command = Command::watch;
  if (words.last().empty()) words = Words(kNames.front());
  for (std::string_view word; !(word = words.next()).empty();) {
    const auto* name =
        std::ranges::find_if(kNames, [word](auto whole) { return abbreviates(word, whole); });
    if (name == kNames.end()) return request.reject(Fault::unknown_command);
    request.number |= std::uint64_t{1} << (name - kNames.begin());
  }
}

void parse_shutdown(std::string_view mode, Request& request) {
  request.command = Command::shutdown;
  if (!mode.empty() && mode != "graceful") request.reject(Fault::bad_shutdown_mode);
}

void parse_promote(Words words, Request& request) {
  request.command = Command::promote;
  const std::string_view word = words.next();
  request.number = word == "force" ? 1 : 0;
  if ((!word.empty() && word != "force") || !words.next().empty())
    request.reject(Fault::bad_format);
}

void parse_replicate(std::string_view version, Request& request) {
  request.command = Command::replicate;
  request.number = parse_signed_word<std::uint32_t>(version).value_or(0);
  if (request.number == 0) request.reject(Fault::bad_format);
}

void parse_insight(StatsGroup group, Words words, Request& request) {
  request.command = Command::stats;
  request.number = static_cast<std::uint64_t>(group);
  if (takes_prefix(group)) request.value = words.next();
  if ((!request.value.empty() && !decode_percent_key(request.value)) || !words.next().empty())
    request.reject(Fault::bad_format);
}

}  // namespace

void parse_stats(Words words, Request& request) {
  // In the order of StatsGroup.
  constexpr std::array<std::string_view, 11> kGroups = {
      "",      "settings", "items",    "slabs", "sizes",      "conns",
      "index", "pool",     "extstore", "tier",  "replication"};
  // These follow them. They cannot be cut short, since `stats s` and the like are taken.
  constexpr std::array<std::string_view, 5> kInsights = {"hot", "usage", "misses", "sizing",
                                                         "slow"};
  static_assert(kGroups.size() == static_cast<std::size_t>(StatsGroup::hot));
  const std::string_view word = words.next();
  if (const auto* insight = std::ranges::find(kInsights, word); insight != kInsights.end()) {
    const std::size_t number = kGroups.size() + (insight - kInsights.begin());
    return parse_insight(static_cast<StatsGroup>(number), words, request);
  }
  if (abbreviates(word, "detail")) return parse_detail(words.next(), request);
  if (abbreviates(word, "cachedump")) return parse_cachedump(words, request);
  if (abbreviates(word, "reset")) {
    request.command = Command::reset_stats;
    return;
  }
  const auto* group =
      std::ranges::find_if(kGroups, [&](std::string_view name) { return name.starts_with(word); });
  if (group == kGroups.end()) return request.reject(Fault::unknown_command);
  request.command = Command::stats;
  request.number = group - kGroups.begin();
}

[[gnu::noinline]] void parse_admin(std::string_view name, Words words, Request& request) {
  if (name == "stats") return parse_stats(words, request);
  if (name == "flush_all") return parse_flush_all(words, request);
  if (name == "flush_prefix") return parse_flush_prefix(words, request);
  if (name == "lru_crawler") return parse_crawler(words, request);
  if (name == "watch") return parse_watch(words, request);
  if (name == "shutdown") return parse_shutdown(words.next(), request);
  if (name == "promote") return parse_promote(words, request);
  if (name == "replicate") return parse_replicate(words.next(), request);
  if (name == "slabs") return parse_tuning({"reassign", "automove"}, words, request);
  if (name == "lru") return parse_tuning({"tune", "mode", "temp_ttl"}, words, request);
  if (name == "extstore") return parse_extstore(words, request);
  if (name == "verbosity") {
    return parse_setting(Command::verbosity, Fault::bad_format, words, request);
  }
  if (name == "cache_memlimit") {
    return parse_setting(Command::limit_memory, Fault::unknown_command, words, request);
  }
  if (name == "version") {
    request.command = Command::version;
  } else if (name == "refresh_certs") {
    request.command = Command::refresh_certificates;
    request.wants_reply = words.last() != "noreply";
  } else if (name == "quit" || words.last().starts_with("HTTP/")) {
    // A web page can make a browser send HTTP here, with commands in its body.
    request.command = Command::quit;
  } else {
    request.reject(Fault::unknown_command);
  }
}

}  // namespace stillcached::protocol
