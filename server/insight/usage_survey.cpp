#include "server/insight/usage_survey.h"

#include <algorithm>
#include <array>
#include <bit>
#include <utility>

namespace stillcached::insight {
namespace {

std::size_t stride_for(const StoreStats& store) {
  // While the items are still being counted, only the size of the index says how many there are.
  const std::uint64_t entries =
      store.is_live_exact ? store.live.items + store.live.bytes / store.max_inline_value_bytes
                          : store.index.capacity_slots;
  return std::bit_ceil(entries / UsageSurvey::kMostRecordsRead + 1);
}

}  // namespace

UsageSurvey::UsageSurvey(KeySelection keys, const StoreStats& store,
                         std::vector<std::string> large_keys)
    : keys_(std::move(keys)), stride_(stride_for(store)), large_keys_(std::move(large_keys)) {}

bool UsageSurvey::advance(Batch& batch) {
  // A rebuild of the index invalidates the cursor, so the survey starts over.
  if (std::exchange(index_rebuilds_, batch.index_rebuilds()) != batch.index_rebuilds()) {
    cursor_ = IndexCursor();
    table_ = {};
  }
  // A step of the index costs about as much as reading 16 records.
  constexpr std::size_t kWorkPerStep = 16;
  constexpr std::size_t kWorkPerBatch = 256;
  for (std::size_t work = 0; work < kWorkPerBatch; work += kWorkPerStep) {
    if (cursor_) {
      cursor_ = batch.sample(*cursor_, stride_,
                             [&](const Key& key, const Item& item, std::size_t piece_bytes) {
                               ++work;
                               if (keys_.contains(key.bytes)) count(batch, key, item, piece_bytes);
                             });
      continue;
    }
    if (large_keys_.empty()) return true;
    const std::string& key = large_keys_.back();
    const Item* item = keys_.contains(key) ? batch.find(batch.prepare(key), false) : nullptr;
    if (item != nullptr) largest_.add(key, item->value_bytes, item->expiry);
    large_keys_.pop_back();
  }
  return false;
}

UsageSurvey::Field UsageSurvey::ttl_field_of(UnixTime expiry, UnixTime now) {
  if (expiry == kNever) return ttl_never;
  const UnixTime seconds = seconds_since(now, expiry);
  if (seconds <= 60) return ttl_minute;
  if (seconds <= 3600) return ttl_hour;
  return seconds <= 86'400 ? ttl_day : ttl_longer;
}

void UsageSurvey::count(Batch& batch, const Key& key, const Item& item, std::size_t piece_bytes) {
  Counts<field_count> counts = {};
  counts[bytes] = static_cast<double>(piece_bytes);
  if (piece_bytes == 0) {
    const ItemDetails details = batch.details_of(key, item);
    const std::size_t bytes_in_pieces = details.place == ValuePlace::pieces ? item.value_bytes : 0;
    counts[bytes] = static_cast<double>(details.stored_bytes - bytes_in_pieces);
    counts[items] = counts[ttl_field_of(item.expiry, batch.now())] = 1;
  }
  table_.add(keys_.group_of(key.bytes), counts);
  largest_.add(key.bytes, item.value_bytes, item.expiry);
}

std::vector<protocol::Statistic> UsageSurvey::report(UnixTime now) const {
  constexpr std::array<std::string_view, field_count> kNames = {
      "bytes", "items", "ttl_minute", "ttl_hour", "ttl_day", "ttl_longer", "ttl_never"};
  const auto scale = static_cast<double>(stride_);
  const auto rows = table_.rows();
  Counts<field_count> sampled = {};
  for (const auto& row : rows) sampled += row.counts;

  Lines lines;
  lines.add("estimated", stride_ > 1 || !table_.is_exact());
  lines.add("sampled_items", sampled[items]);
  lines.add("items", sampled[items] * scale);
  lines.add("bytes", sampled[bytes] * scale);
  for (const auto& row : rows) {
    row.begin(lines);
    for (std::size_t field = 0; field < field_count; ++field)
      lines.add(kNames[field], row.counts[field] * scale);
  }
  for (const LargestItems::Item& item : largest_.items()) {
    lines.begin_row("largest");
    lines.add_bytes("key", item.key);
    lines.add("value_bytes", item.value_bytes);
    lines.add("ttl", item.expiry == kNever ? -1 : std::int64_t{seconds_since(now, item.expiry)});
  }
  return lines.take();
}

}  // namespace stillcached::insight
