#include "server/config/extended_options.h"

#include <algorithm>
#include <array>
#include <bit>

#include <fmt/core.h>

#include "server/config/sizes.h"
#include "server/config/tier_options.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

using Text = std::string_view;

constexpr std::size_t kAny = INT32_MAX;
constexpr SizeRule kAnyMebibytes = {SizeUnit::mib, 0, kAny + 1};
constexpr SizeRule kSomeKibibytes = {SizeUnit::kib, 1, kAny + 1};

// memcached's -o options for features that stillcached lacks. They are ignored, but their values
// are checked against the ranges that memcached accepts.

constexpr auto kIgnoredSwitches = std::to_array<Text>(
    {"no_modern", "no_maxconns_fast", "drop_privileges", "no_drop_privileges", "inline_ascii_resp",
     "no_inline_ascii_resp", "no_hashexpand", "slab_reassign", "no_slab_reassign",
     "no_slab_automove", "no_chunked_items", "lru_crawler", "no_lru_crawler", "lru_maintainer",
     "no_lru_maintainer"});

struct IgnoredCount {
  Text name;
  std::size_t least;
  std::size_t most;
};
constexpr auto kIgnoredCounts = std::to_array<IgnoredCount>({
    {"hashpower", 12, 32},
    {"hot_lru_pct", 1, 79},
    {"lru_crawler_sleep", 0, 1'000'000},
    {"lru_crawler_tocrawl", 0, UINT32_MAX},
    {"slab_automove", 0, 2},
    {"slab_automove_window", 3, kAny},
    {"sock_cookie_id", 0, UINT32_MAX},
    {"tail_repair_time", 10, kAny},
    {"temporary_ttl", 0, kAny},
    {"warm_lru_pct", 1, 79},
});

bool check_ignored_size(Text name, Text value) {
  if (name == "resp_obj_mem_limit") {
    parse_size(name, value, kAnyMebibytes);
  } else if (name == "ssl_wbuf_size" || name == "worker_logbuf_size") {
    parse_size(name, value, kSomeKibibytes);
  } else if (name == "slab_chunk_max") {
    if (!std::has_single_bit(parse_size(name, value, kSomeKibibytes))) {
      throw UsageError(fmt::format("slab_chunk_max takes a power of two, not '{}'", value));
    }
  } else {
    return false;
  }
  return true;
}

bool check_ignored(Text name, Text value, Options& options) {
  const auto* count = std::ranges::find(kIgnoredCounts, name, &IgnoredCount::name);
  if (name == "slab_automove" && value.empty()) return true;
  if (count != kIgnoredCounts.end()) {
    const std::size_t number = parse_count(name, value, count->least, count->most);
    if (name == "hot_lru_pct") options.checked_only.hot_lru_percent = number;
    if (name == "warm_lru_pct") options.checked_only.warm_lru_percent = number;
  } else if (name == "slab_automove_ratio" || name == "slab_automove_freeratio") {
    parse_ratio(name, value, 0, 1);
  } else if (name == "hot_max_factor" || name == "warm_max_factor") {
    parse_ratio(name, value, 0, 1e6);
  } else if (name == "slab_sizes") {
    if (value.empty() || value.find_first_not_of("0123456789-") != Text::npos) {
      throw UsageError(fmt::format("slab_sizes takes sizes such as 100-200, not '{}'", value));
    }
  } else if (name == "hash_algorithm") {
    if (value != "jenkins" && value != "murmur3" && value != "xxh3") {
      throw UsageError(
          fmt::format("hash_algorithm takes jenkins, murmur3 or xxh3, not '{}'", value));
    }
  } else {
    return check_ignored_size(name, value) || std::ranges::count(kIgnoredSwitches, name) > 0;
  }
  return true;
}

bool apply_tls(Text name, Text value, TlsOptions& tls) {
  if (name == "ssl_chain_cert") {
    tls.chain_file = parse_path(name, value);
  } else if (name == "ssl_key") {
    tls.key_file = parse_path(name, value);
  } else if (name == "ssl_ca_cert") {
    tls.authority_file = parse_path(name, value);
  } else if (name == "ssl_keyformat") {
    tls.is_key_der = parse_count(name, value, 1, 2) == 2;
  } else if (name == "ssl_verify_mode") {
    tls.verify = static_cast<TlsOptions::Verify>(parse_count(name, value, 0, 3));
  } else if (name == "ssl_min_version") {
    tls.least_minor_version = static_cast<unsigned>(parse_count(name, value, 0, 3));
  } else if (name == "ssl_ciphers") {
    if (value.empty()) throw UsageError("ssl_ciphers takes a list of ciphers");
    tls.ciphers = value;
  } else if (name == "ssl_session_cache") {
    tls.caches_sessions = true;
  } else if (name == "ssl_kernel_tls") {
    tls.uses_kernel = true;
  } else {
    return false;
  }
  return true;
}

bool apply_general(Text name, Text value, Options& options) {
  if (name == "idle_timeout") {
    options.limits.idle_seconds = parse_count(name, value, 0, kAny);
  } else if (name == "read_buf_mem_limit") {
    options.limits.given_buffer_bytes = parse_size(name, value, kAnyMebibytes);
  } else if (name == "watcher_logbuf_size") {
    options.limits.watcher_bytes = parse_size(name, value, {SizeUnit::kib, 1, 1 << 20});
  } else if (name == "no_io_uring") {
    options.network.may_use_io_uring = false;
  } else if (name == "track_sizes") {
    options.features.size_statistics = true;
  } else {
    // These two ask for behaviour that is always on.
    return name == "modern" || name == "maxconns_fast";
  }
  return true;
}

}  // namespace

void apply_extended_options(Text list, Options& options) {
  for (const Text word : split_at_commas(list)) {
    const Text name = word.substr(0, word.find('='));
    const Text value = word.substr(std::min(name.size() + 1, word.size()));
    if (word.empty() || apply_general(name, value, options) ||
        apply_tls(name, value, options.tls) || apply_tier_option(name, value, options)) {
      continue;
    }
    if (name.starts_with("proxy_")) {
      throw UsageError(
          fmt::format("-o {} is for memcached's proxy, which stillcached lacks", name));
    }
    if (!check_ignored(name, value, options)) {
      throw UsageError(fmt::format("-o has no word '{}'; see --help", name));
    }
    options.ignored.emplace_back(name);
  }
}

Text extended_options_help() {
  return R"(Words of -o:
  idle_timeout=SECONDS            Close connections that are idle this long (default: 0, never)
  read_buf_mem_limit=SIZE         Buffers of all connections, in MiB (default: 512; 4 x -I or more)
  watcher_logbuf_size=SIZE        Events that may wait for one watcher, in KiB (default: 256)
  track_sizes                     Answer stats sizes
  no_io_uring                     Make a system call for each read and write
  ext_path=FILE:SIZE              Keep values that -m has no room for in FILE; may be repeated
  ext_item_size=SIZE              The least value to keep there, in bytes (default: 512)
  ext_item_age=SECONDS            Move values there after this long, even if -m has room
  ext_recache_rate=0              Never move a value back for being read often
  ext_page_size=SIZE              What a new FILE frees at once, in MiB (default: 64 at most)
  ext_wbuf_size=SIZE              What is written to it at once, in MiB (default: 4)
  ext_threads=N                   The least number of threads that read each FILE
  ssl_chain_cert=FILE             The server's certificate and its chain, in PEM
  ssl_key=FILE                    Its private key (default: in the same file)
  ssl_keyformat=N                 1 for PEM, 2 for DER (default: 1)
  ssl_ca_cert=FILE                Who may sign the certificates of clients
  ssl_verify_mode=N               Of those: 0 none, 1 if offered, 2 or 3 required (default: 0)
  ssl_min_version=N               The oldest TLS is 1.N (default: 2)
  ssl_ciphers=LIST                For TLS 1.2 and older, in OpenSSL's notation
  ssl_session_cache               Keep sessions for resumption
  ssl_kernel_tls                  Let the kernel encrypt where it can
  memcached's other words for extstore, slabs, LRU lists and its hash table are accepted,
  with no effect.)";
}

}  // namespace stillcached
