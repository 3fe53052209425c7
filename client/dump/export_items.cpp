#include "client/dump/export_items.h"

#include <algorithm>
#include <chrono>
#include <limits>

#include "client/base/escape.h"
#include "client/dump/dump_format.h"
#include "client/session/key_list.h"
#include "protocol/words.h"

namespace stillcached::client {
namespace {

/// Estimates the server's Unix time, which may differ from this machine's. A dump needs it to turn
/// the seconds that an item has left into an absolute expiry.
class ServerClock {
 public:
  explicit ServerClock(Session& session) {
    const Statistics lines = session.stats("");
    const auto line = std::ranges::find(lines, "time", &protocol::Statistic::name);
    const auto time = protocol::parse_number<Expiry>(line != lines.end() ? line->value : "");
    if (!time) session.channel().socket().fail("does not tell its time in its statistics");
    time_at_start_ = *time;
    start_ = std::chrono::steady_clock::now();
  }

  /// The result may be up to kMaxLagSeconds behind.
  std::int64_t now() const {
    return time_at_start_ + (std::chrono::steady_clock::now() - start_) / std::chrono::seconds(1);
  }

  static constexpr std::int64_t kMaxLagSeconds = 2;

 private:
  std::int64_t time_at_start_ = 0;
  std::chrono::steady_clock::time_point start_;
};

/// Chooses the expiry to write. `listed` comes from the key listing: it is exact, but the item may
/// have changed since. `seconds_left` came with the value: it is current, but counts from an
/// unknown moment between `asked` and `answered`. If the two agree, the exact one is used.
Expiry absolute_expiry(Expiry listed, std::optional<std::int64_t> seconds_left, std::int64_t asked,
                       std::int64_t answered) {
  if (!seconds_left) return 0;
  constexpr std::int64_t kLatest = std::numeric_limits<Expiry>::max();
  const std::int64_t left = std::min(*seconds_left, kLatest);
  const bool is_as_listed =
      listed >= asked + left - 1 && listed <= answered + left + ServerClock::kMaxLagSeconds;
  return is_as_listed ? listed : static_cast<Expiry>(std::min(asked + left, kLatest));
}

void drop_unsupported_keys(Session& session, KeyList::Batch& batch, TransferProgress& progress) {
  KeyList::Batch kept;
  for (std::size_t number = 0; number < batch.keys.size(); ++number) {
    std::string& key = batch.keys[number];
    if (session.supports_key(key)) {
      kept.keys.push_back(std::move(key));
      kept.expiries.push_back(batch.expiries[number]);
    } else if (progress.refused++ == 0) {
      progress.first_error = quote(key) + ": the server takes no such key in its text protocol";
    }
  }
  batch = std::move(kept);
}

}  // namespace

TransferProgress export_items(Remote& remote, std::string_view prefix, Output& output,
                              const TransferProgress::Observer& observe) {
  TransferProgress progress;
  // The same session is used throughout. If memcached restarted and the client reconnected, every
  // remaining key would silently be counted as expired.
  Session& session = remote.session();
  KeyList keys(session, prefix, [&](std::uint64_t count) {
    progress.seen = count;
    observe(progress);
  });
  progress.expected = keys.size();
  progress.seen = 0;

  const ServerClock clock(session);
  DumpWriter writer(output, keys.size());
  for (KeyList::Batch batch; !(batch = keys.take_batch()).keys.empty();) {
    const std::uint64_t seen_before = progress.seen;
    const std::size_t listed = batch.keys.size();
    drop_unsupported_keys(session, batch, progress);
    const std::int64_t asked = clock.now();
    session.inspect(
        batch.keys, /*wants_values=*/true, [&](std::size_t number, const ItemInfo& item) {
          // Once restored, such an item would look like a valid value.
          if (item.is_stale_or_placeholder) return;
          const std::string& key = batch.keys[number];
          writer.add(
              key, item.value, item.flags,
              absolute_expiry(batch.expiries[number], item.seconds_left, asked, clock.now()));
          ++progress.copied;
          progress.copied_bytes += key.size() + item.value.size();
          progress.seen = seen_before + number;
          observe(progress);
        });
    progress.seen = seen_before + listed;
  }
  writer.finish();
  progress.expired = progress.seen - progress.copied - progress.refused;
  return progress;
}

}  // namespace stillcached::client
