#include "server/replication/stream/follower.h"

#include <algorithm>
#include <utility>

#include "server/monitoring/logging.h"

namespace stillcached::replication {
namespace {

/// A scan does about this much in a batch, counted in keys. Each step counts as some, even if it
/// finds none.
constexpr std::size_t kScanWorkPerBatch = 2048;
constexpr std::size_t kWorkPerScanStep = 16;

}  // namespace

Follower::Follower(Store& store, bool may_evict, std::size_t max_value_bytes, Callbacks callbacks)
    : store_(store),
      session_(store),
      max_value_bytes_(max_value_bytes),
      callbacks_(std::move(callbacks)),
      read_listener_(store.listen_to_reads(callbacks_.wake)),
      sync_listener_(store.listen_to_syncs(callbacks_.wake)),
      applier_(may_evict),
      lost_items_before_(store.evictions()) {}

Follower::~Follower() {
  if (applier_.pending().staged) Batch(session_).end_request(applier_.pending());
}

bool Follower::wants_input() const {
  return lacks_input_ || input_.size() < 4 * wire::kMaxPayloadBytes;
}

void Follower::receive(const wire::Frame& frame) {
  if (frame.type != wire::FrameType::entries || phase_ == Phase::noting_keys) wire::throw_garbled();
  input_.append(frame.payload);
  lacks_input_ = false;
}

std::chrono::microseconds Follower::work(wire::FrameWriter& output) {
  if (store_.is_rebuilding_index() || output.output().size() >= wire::kMaxPayloadBytes)
    return kIdle;
  RequestStatus status = RequestStatus::done;
  if (!lacks_input_ || phase_ == Phase::noting_keys || phase_ == Phase::dropping) {
    Batch batch(session_);
    try {
      status = step(batch, output);
    } catch (const IndexDamage&) {
      batch.note_index_damage();
      status = RequestStatus::must_wait;
    } catch (const ValueInTier&) {
      status = RequestStatus::unfinished;
    }
  }
  if (phase_ != Phase::noting_keys) report(output);
  if (phase_ == Phase::dropping && applier_.unverified().empty()) end_walk(output);
  tell_of_evictions();
  if (status == RequestStatus::unfinished) return {};
  return status == RequestStatus::must_wait ? kRetry : kIdle;
}

RequestStatus Follower::step(Batch& batch, wire::FrameWriter& output) {
  if (std::exchange(index_rebuilds_, batch.index_rebuilds()).value_or(batch.index_rebuilds()) !=
      batch.index_rebuilds()) {
    throw wire::StreamError("this node has rebuilt its index, and may have lost items");
  }
  if (phase_ == Phase::noting_keys) return note_keys(batch, output);
  const RequestStatus status = apply_entries(batch);
  if (phase_ == Phase::walking && applier_.has_walk_ended()) {
    phase_ = Phase::dropping;
    cursor_ = IndexCursor();
  }
  // The two share the applier's PendingRequest.
  const bool is_between_entries =
      status == RequestStatus::done ||
      (status == RequestStatus::unfinished && !applier_.pending().staged);
  if (phase_ != Phase::dropping || !is_between_entries) return status;
  const RequestStatus dropped = drop_unverified(batch);
  return dropped == RequestStatus::done ? status : dropped;
}

RequestStatus Follower::note_keys(Batch& batch, wire::FrameWriter& output) {
  for (std::size_t work = 0; work < kScanWorkPerBatch && cursor_; work += kWorkPerScanStep) {
    cursor_ = batch.scan(*cursor_, [&](const Key& key, const Item&) {
      applier_.unverified().insert(key.hash);
      ++work;
    });
  }
  if (cursor_) return RequestStatus::unfinished;
  const bool is_empty = applier_.unverified().empty();
  begin_walk(output, is_empty, /*is_repeatable=*/!is_empty);
  return RequestStatus::done;
}

void Follower::begin_walk(wire::FrameWriter& output, bool is_empty, bool is_repeatable) {
  const char flag = is_empty ? 1 : 0;
  output.add(wire::FrameType::start, {&flag, 1});
  applier_.begin_walk(is_repeatable);
  phase_ = Phase::walking;
}

/// Until now the pool has had to hold the items that the primary no longer has too. If others were
/// lost for that, a second walk brings them back.
void Follower::end_walk(wire::FrameWriter& output) {
  if (applier_.is_walk_repeatable() && lost_items() != lost_items_before_) {
    lost_items_before_ = lost_items();
    return begin_walk(output, /*is_empty=*/false, /*is_repeatable=*/false);
  }
  applier_.forbid_repeat();
  phase_ = Phase::copied;
  callbacks_.on_copied();
}

/// Returns `done` once all whole entries are applied.
RequestStatus Follower::apply_entries(Batch& batch) {
  constexpr std::size_t kWindow = Batch::kMaxPrefetchedKeys;
  const std::size_t count = parse_entries(batch);
  const auto window_at = [&](std::size_t first) {
    first = std::min(first, count);
    return std::span(hashes_).subspan(first, std::min(kWindow, count - first));
  };
  batch.prefetch_buckets(window_at(0));
  for (std::size_t number = 0; number < count; ++number) {
    if (number % kWindow == 0) {
      batch.prefetch_buckets(window_at(number + kWindow));
      for (const Hash hash : window_at(number + kWindow)) applier_.unverified().prefetch_slot(hash);
    }
    if (number % kWindow == kWindow / 2) batch.prefetch_records(window_at(number + kWindow / 2));
    const Key key = {entries_[number].key, hashes_[number]};
    const RequestStatus status = applier_.apply(batch, entries_[number], key);
    if (status == RequestStatus::must_read) fetch_ahead(batch, number + 1, count);
    if (status != RequestStatus::done) return status;
    if (batch.holds_replies()) needed_sync_ = std::max(needed_sync_, batch.sync_for(key));
    input_.consume(sizes_[number]);
    if (batch.large_bytes() >= std::size_t{2} << 20) return RequestStatus::unfinished;
  }
  if (count == kEntriesPerBatch) return RequestStatus::unfinished;
  lacks_input_ = true;
  // A large value has made it grow.
  if (input_.empty() && input_.capacity() > 16 * wire::kMaxPayloadBytes) input_ = {};
  return RequestStatus::done;
}

std::size_t Follower::parse_entries(Batch& batch) {
  std::string_view rest = input_.bytes();
  std::size_t count = 0;
  for (; count < kEntriesPerBatch; ++count) {
    sizes_[count] = wire::parse_entry(rest, max_value_bytes_, entries_[count]);
    if (sizes_[count] == 0) break;
    rest.remove_prefix(sizes_[count]);
    hashes_[count] = batch.prepare(entries_[count].key).hash;
  }
  return count;
}

/// Starts the reads from the tier that the next digests will need.
void Follower::fetch_ahead(Batch& batch, std::size_t first, std::size_t count) {
  if (!applier_.pending().tier_reads_ahead.empty()) return;
  for (std::size_t number = first; number < count; ++number) {
    if (entries_[number].kind == wire::EntryKind::digest &&
        !batch.fetch_ahead({entries_[number].key, hashes_[number]}, applier_.pending()))
      return;
  }
}

RequestStatus Follower::drop_unverified(Batch& batch) {
  HashSet& unverified = applier_.unverified();
  for (std::size_t work = 0; work < kScanWorkPerBatch && !unverified.empty(); ++work) {
    if (!keys_to_drop_.empty()) {
      std::string_view keys = keys_to_drop_.bytes();
      const Key key = batch.prepare(wire::take_key(keys));
      // The primary may have written the key since the scan found it.
      if (unverified.contains(key.hash)) {
        const RequestStatus status = applier_.drop(batch, key);
        if (status != RequestStatus::done) return status;
        batch.end_request(applier_.pending());
      }
      keys_to_drop_.consume(1 + key.bytes.size());
    } else if (cursor_) {
      cursor_ = batch.scan(*cursor_, [&](const Key& key, const Item&) {
        if (unverified.contains(key.hash)) wire::add_key(key.bytes, keys_to_drop_);
        ++work;
      });
      work += kWorkPerScanStep;
    } else {
      // The rest have expired, or were flushed or evicted.
      unverified = {};
    }
  }
  return unverified.empty() ? RequestStatus::done : RequestStatus::unfinished;
}

void Follower::report(wire::FrameWriter& output) {
  // The asks go first, since the primary takes the count of digests to include them.
  for (protocol::ByteBuffer& asks = applier_.asks(); !asks.empty(); asks.consume(asks.size())) {
    static_assert(kEntriesPerBatch * (1 + kMaxKeyBytes) <= wire::kMaxPayloadBytes);
    output.add(wire::FrameType::asks, asks.bytes());
  }
  wire::Progress progress = {reported_.applied_position, applier_.compared_digests()};
  if (store_.is_synced(awaited_sync_)) {
    progress.applied_position =
        store_.is_synced(needed_sync_) ? applier_.position() : unsynced_position_;
    unsynced_position_ = applier_.position();
    awaited_sync_ = needed_sync_;
    if (!store_.is_synced(awaited_sync_)) store_.request_sync(awaited_sync_);
  }
  if (progress == reported_) return;
  output.add(progress);
  callbacks_.on_applied(progress.applied_position);
  reported_ = progress;
}

void Follower::tell_of_evictions() {
  if (phase_ != Phase::copied || has_told_ || lost_items() == lost_items_before_) return;
  has_told_ = true;
  logging::notice("this replica is full, and evicts items that its primary may still have");
}

}  // namespace stillcached::replication
