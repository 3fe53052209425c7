#include "core/cleaner/page_compaction.h"

#include <algorithm>
#include <utility>

#include "core/cleaner/stub_writer.h"

namespace stillcached {

bool PageCompaction::has_copies_in(PageId page) const {
  return std::ranges::any_of(waiting_, [page](const Move& move) { return move.to.page() == page; });
}

PageCompaction::Outcome PageCompaction::step() {
  if (!publish_waiting()) return Outcome::blocked;
  const std::size_t offset_before = offset_;
  try {
    return move_entries();
  } catch (const IndexDamage&) {
    // The entries that it has passed may lack their stubs.
    offset_ = offset_before;
    throw;
  }
}

PageCompaction::Outcome PageCompaction::move_entries() {
  if (offset_ >= page_.page_bytes || tier_.pages().state(page_.id).live.items == 0)
    return Outcome::finished;
  const std::size_t start = round_down(offset_, kTierBlockBytes);
  const std::size_t wanted_bytes = std::max(
      {tier_.options().buffer_bytes, 2 * kTierBlockBytes, offset_ - start + next_entry_bytes_});
  const auto buffer = std::make_shared<const IoBuffer>(
      std::min(round_up(wanted_bytes, kTierBlockBytes), page_.page_bytes - start));
  const IoOutcome read = tier_.file(page_.id.file).read_into(page_.id.number, start, buffer);
  if (read == IoOutcome::timed_out) return Outcome::blocked;
  if (read == IoOutcome::failed) {
    offset_ = start + buffer->bytes().size();
    next_entry_bytes_ = 0;
    return Outcome::progressed;
  }

  const std::size_t offset_before = offset_;
  std::deque<Move> moves;
  const bool has_found_room = copy_entries(buffer->bytes(), start, moves);
  if (!writer_.commit()) {
    offset_ = offset_before;
    return Outcome::blocked;
  }
  waiting_ = std::move(moves);
  waiting_keys_ = buffer;
  return publish_waiting() && has_found_room ? Outcome::progressed : Outcome::blocked;
}

/// Goes through the entries that begin in `bytes`, which lie at `start` in the page, until one
/// needs more than those. Returns false if the tier has no room.
bool PageCompaction::copy_entries(std::span<const std::byte> bytes, std::size_t start,
                                  std::deque<Move>& moves) {
  next_entry_bytes_ = 0;
  while (offset_ < start + bytes.size()) {
    const std::span<const std::byte> rest = bytes.subspan(offset_ - start);
    const EntrySeed seed = {salt_, offset_};
    const std::optional<EntryHeader> header = EntryHeader::parse(seed, rest);
    const std::size_t size_bytes =
        header ? entry_bytes(header->key_bytes(), header->value_bytes) : 0;
    // This is padding, or damage.
    if (!header || offset_ + size_bytes > page_.page_bytes) {
      offset_ += Stub::kOffsetAlignment;
      continue;
    }
    if (rest.size() < sizeof(EntryHeader) + header->key_bytes()) break;
    const Key key = catalog_.key(
        {reinterpret_cast<const char*>(rest.data()) + sizeof(EntryHeader), header->key_bytes()});
    const Stub stub(page_.id, page_.generation, offset_, header->value_bytes);
    if (is_live(key, stub)) {
      if (rest.size() < size_bytes) {
        next_entry_bytes_ = size_bytes;
        break;
      }
      if (const std::optional<std::string_view> value =
              verified_value(seed, rest, key.bytes, stub.value_bytes())) {
        const std::optional<Stub> copy =
            writer_.append(key.bytes, {&*value, 1}, TierWriter::Purpose::compaction);
        if (!copy) return false;
        moves.push_back({key, stub, *copy});
      } else {
        tier_.counters().bad_checksums.add();
      }
    }
    offset_ += size_bytes;
  }
  return true;
}

std::uint64_t PageCompaction::unmoved_items() const {
  const std::uint64_t left = tier_.pages().state(page_.id).live.items;
  return left - std::min(left, hidden_items_);
}

/// The key's record, if it has this stub and is visible. Requires an epoch.
Reference PageCompaction::find_stub(const Key& key, const Stub& stub) {
  const Reference reference = catalog_.find_item(key);
  if (reference == kNoReference) return kNoReference;
  const Record record = catalog_.segments().record(reference);
  if (record.kind() != RecordKind::stub || record.stub() != stub || !catalog_.verify(reference))
    return kNoReference;
  if (catalog_.is_visible(record, catalog_.clock().now())) return reference;
  ++hidden_items_;
  return kNoReference;
}

bool PageCompaction::is_live(const Key& key, const Stub& stub) {
  const EpochGuard epoch(participant_);
  return find_stub(key, stub) != kNoReference;
}

bool PageCompaction::publish_waiting() {
  for (; !waiting_.empty(); waiting_.pop_front()) {
    if (!publish(waiting_.front())) return false;
  }
  waiting_keys_.reset();
  return true;
}

/// Returns false if the log has no room. It leaves the cleaner's own reserve alone.
bool PageCompaction::publish(const Move& move) {
  const EpochGuard epoch(participant_);
  KeyLocks::Guard lock(catalog_.locks(), move.key.hash);
  const Reference reference = find_stub(move.key, move.from);
  if (reference == kNoReference) return true;
  if (!replace_with_stub(catalog_, move.key, lock, reference, move.to, Claim::tombstones))
    return false;
  tier_.counters().compacted_items.add();
  return true;
}

}  // namespace stillcached
