#include "server/config/tier_options.h"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "core/log/stub.h"
#include "core/tier/device.h"
#include "server/config/sizes.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

using Text = std::string_view;

constexpr auto kIgnoredTierCounts = std::to_array<Text>(
    {"ext_io_depth", "ext_low_ttl", "ext_compact_under", "ext_drop_under", "ext_max_sleep"});
constexpr auto kBuckets =
    std::to_array<Text>({"default", "compact", "chunked", "lowttl", "coldcompact", "old"});

/// As in memcached, it must have a unit.
std::size_t parse_tier_size(Text text) {
  const Text unit =
      trimmed(text.substr(std::min(text.find_first_not_of("0123456789."), text.size())));
  if (unit.empty()) {
    throw UsageError(fmt::format(
        "the size in ext_path needs one of the units M, G and T, as in 100G; it is '{}'", text));
  }
  constexpr std::size_t kMostMebibytes = Stub::kMaxPageBytes / (1 << 20) * PageId::kMaxPagesPerFile;
  return parse_size("the size in ext_path", text, {SizeUnit::mib, 1, kMostMebibytes});
}

/// FILE:SIZE[:BUCKET]. The file's name may have colons too.
void add_tier_file(Text value, Options& options) {
  Text rest = value;
  if (const std::size_t colon = rest.rfind(':');
      colon != Text::npos && std::ranges::count(kBuckets, rest.substr(colon + 1)) > 0) {
    rest = rest.substr(0, colon);
    options.ignored.emplace_back("the bucket in ext_path");
  }
  const std::size_t colon = rest.rfind(':');
  if (colon == Text::npos || colon == 0) {
    throw UsageError(
        fmt::format("ext_path takes FILE:SIZE, such as cache.tier:100G, not '{}'", value));
  }
  const TierPath file = {parse_path("ext_path", trimmed(rest.substr(0, colon))),
                         parse_tier_size(trimmed(rest.substr(colon + 1)))};
  // A later word for the same file overrides an earlier one, as the command line overrides a file
  // of options.
  std::erase_if(options.tier.files,
                [&](const TierPath& earlier) { return earlier.path == file.path; });
  if (options.tier.files.size() == PageId::kMaxFiles) {
    throw UsageError(fmt::format("ext_path may be given at most {} times", PageId::kMaxFiles));
  }
  options.tier.files.push_back(file);
}

}  // namespace

bool apply_tier_option(Text name, Text value, Options& options) {
  constexpr std::size_t kMebibyte = 1 << 20;
  TierSettings& tier = options.tier;
  const auto count = [&] {
    return static_cast<std::uint32_t>(parse_count(name, value, 0, UINT32_MAX));
  };
  if (name == "ext_path") {
    add_tier_file(value, options);
  } else if (name == "ext_page_size") {
    tier.page_bytes = round_up(
        parse_size(name, value, {SizeUnit::mib, 1, Stub::kMaxPageBytes / kMebibyte}), kMebibyte);
  } else if (name == "ext_wbuf_size") {
    tier.buffer_bytes = round_up(parse_size(name, value, {SizeUnit::mib, 1, 1024}), kMebibyte);
  } else if (name == "ext_threads") {
    tier.reading_threads = parse_count(name, value, 1, 256);
  } else if (name == "ext_item_size") {
    tier.policy.least_value_bytes =
        static_cast<std::uint32_t>(parse_size(name, value, {SizeUnit::bytes, 0, UINT32_MAX}));
  } else if (name == "ext_item_age") {
    tier.policy.most_age_seconds = count();
  } else if (name == "ext_recache_rate") {
    tier.policy.promotes = count() != 0;
  } else {
    if (name == "ext_max_frag") {
      parse_ratio(name, value, -1, 1);
    } else if (std::ranges::count(kIgnoredTierCounts, name) > 0) {
      count();
    } else if (name != "ext_drop_unread") {
      return false;
    }
    options.ignored.emplace_back(name);
  }
  tier.is_mentioned = true;
  return true;
}

}  // namespace stillcached
