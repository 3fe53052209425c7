#include "server/replication/stream/change_stream.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "protocol/replication/frames.h"

namespace stillcached::replication {

using wire::EntryKind;

ChangeStream::Reader::Reader(ChangeStream& stream, std::function<void()> wake) : stream_(stream) {
  const std::scoped_lock waking(stream.waking_mutex_);
  const std::scoped_lock lock(stream.lock_);
  first_position_ = stream.position_;
  offset_ = stream.end_offset_;
  cursor_ = stream.cursors_.insert(stream.cursors_.end(), {offset_, std::move(wake)});
}

ChangeStream::Reader::~Reader() {
  const std::scoped_lock waking(stream_.waking_mutex_);
  const std::scoped_lock lock(stream_.lock_);
  stream_.cursors_.erase(cursor_);
  stream_.drop_read_chunks();
}

std::size_t ChangeStream::Reader::read(std::uint64_t end_offset, std::span<char> room) {
  std::shared_ptr<const Chunk> chunk;
  std::size_t bytes = 0;
  {
    const std::scoped_lock lock(stream_.lock_);
    if (cursor_->why_cut_off != nullptr) throw wire::StreamError(cursor_->why_cut_off);
    if (offset_ >= end_offset) return 0;
    chunk = *std::prev(std::ranges::upper_bound(stream_.chunks_, offset_, {}, &Chunk::offset));
    bytes = std::min(std::min(end_offset, chunk->offset + chunk->size) - offset_, room.size());
    cursor_->offset = offset_ + bytes;
    stream_.drop_read_chunks();
  }
  std::memcpy(room.data(), &chunk->data[offset_ - chunk->offset], bytes);
  offset_ += bytes;
  return bytes;
}

bool ChangeStream::Reader::await_more() {
  const std::scoped_lock lock(stream_.lock_);
  if (offset_ < stream_.end_offset_) return false;
  cursor_->is_waiting = true;
  stream_.least_awaited_offset_ = std::min<std::uint64_t>(stream_.least_awaited_offset_, offset_);
  return true;
}

ChangeStream::ChangeStream(std::size_t limit_bytes, bool has_stamps)
    : limit_bytes_(limit_bytes), stamps_(has_stamps ? kStamps : 0) {
  static_assert(kStamps % KeyLocks::kStripeCount == 0);
}

void ChangeStream::restart() {
  const std::scoped_lock lock(lock_);
  CHECK(cursors_.empty());
  for (std::atomic<Position>& each : stamps_) each = 0;
  position_ = barrier_ = 0;
}

std::size_t ChangeStream::held_bytes() const {
  const std::scoped_lock lock(lock_);
  return held_bytes_;
}

void ChangeStream::note_item(std::string_view key, Hash hash, const NewItem& item, Value value) {
  constexpr std::array kKinds = {EntryKind::item, EntryKind::amendment, EntryKind::append,
                                 EntryKind::prepend};
  stamp(hash, append(entry_for(kKinds[static_cast<std::size_t>(value)], key, item), item));
}

void ChangeStream::note_gone(std::string_view key, Hash hash) {
  stamp(hash, append({.kind = EntryKind::gone, .key = key}));
}

void ChangeStream::note_spared(std::string_view key) {
  append({.kind = EntryKind::spared, .key = key});
}

void ChangeStream::note_flush_all() { append_barrier({.kind = EntryKind::flush_all}); }

void ChangeStream::note_flush_deadline(UnixTime deadline) {
  append_barrier({.kind = EntryKind::flush_deadline, .number = deadline});
}

void ChangeStream::note_flush_prefix(std::string_view prefix) {
  append_barrier({.kind = EntryKind::flush_prefix, .key = prefix});
}

void ChangeStream::note_time(UnixTime now) {
  if (now <= time_) return;
  const std::scoped_lock lock(lock_);
  if (now <= time_) return;
  // The time is stored last, so a thread that returns above also sees the barrier.
  barrier_ = append_locked({.kind = EntryKind::time, .number = now}, {}, 0);
  time_ = now;
}

void ChangeStream::note_unknown_loss() {
  const std::scoped_lock lock(lock_);
  for (Cursor& cursor : cursors_) {
    cursor.why_cut_off = "this node has lost items whose keys it does not know";
    cursor.wake();
  }
  // No replica reaches this position without a new walk, so replies wait until they are dropped.
  barrier_ = ++position_;
}

Position ChangeStream::append(const wire::Entry& entry, const NewItem& item) {
  const std::size_t value_bytes = item.value_bytes();
  if (value_bytes <= kChunkBytes / 2) {
    const std::scoped_lock lock(lock_);
    return append_locked(entry, item, value_bytes);
  }
  // A large value gets a chunk of its own, so that other writers do not wait while it is copied.
  std::unique_lock lock(lock_);
  if (cursors_.empty()) return ++position_;
  lock.unlock();
  auto chunk = std::make_shared<Chunk>(wire::head_bytes_of(entry) + value_bytes);
  write_entry(entry, item, value_bytes, chunk->data.get());
  chunk->size = chunk->capacity;
  lock.lock();
  add_chunk(chunk);
  end_offset_ += chunk->size;
  return ++position_;
}

void ChangeStream::append_barrier(const wire::Entry& entry) {
  const std::scoped_lock lock(lock_);
  barrier_ = append_locked(entry, {}, 0);
}

Position ChangeStream::append_locked(const wire::Entry& entry, const NewItem& item,
                                     std::size_t value_bytes) {
  // Release, here and below, in place of a full fence for each change: whoever needs the new number
  // has taken the key's lock or the stream's since, or is the thread that stored it.
  if (!cursors_.empty()) {
    const std::size_t bytes = wire::head_bytes_of(entry) + value_bytes;
    if (chunks_.empty() || chunks_.back()->capacity - chunks_.back()->size < bytes)
      add_chunk(std::make_shared<Chunk>(kChunkBytes));
    Chunk& chunk = *chunks_.back();
    write_entry(entry, item, value_bytes, &chunk.data[chunk.size]);
    chunk.size += bytes;
    // Otherwise the writer's next atomic operation would wait for the cache misses of its entry.
    for (const std::size_t ahead : {4 * kCacheLineBytes, 5 * kCacheLineBytes})
      prefetch(&chunk.data[std::min(chunk.size + ahead, chunk.capacity - 1)]);
    end_offset_.store(end_offset_ + bytes, std::memory_order_release);
  }
  const Position position = position_ + 1;
  position_.store(position, std::memory_order_release);
  return position;
}

void ChangeStream::add_chunk(std::shared_ptr<Chunk> chunk) {
  drop_read_chunks();
  while (held_bytes_ > limit_bytes_) {
    const Chunk& oldest = *chunks_.front();
    for (Cursor& cursor : cursors_) {
      if (cursor.why_cut_off != nullptr || cursor.offset >= oldest.offset + oldest.size) continue;
      cursor.why_cut_off = "it has fallen too far behind";
      cursor.wake();
    }
    held_bytes_ -= oldest.capacity;
    chunks_.pop_front();
  }
  chunk->offset = end_offset_;
  held_bytes_ += chunk->capacity;
  chunks_.push_back(std::move(chunk));
}

/// A chunk that still has room stays for as long as there is a reader.
void ChangeStream::drop_read_chunks() {
  std::uint64_t needed = UINT64_MAX;
  for (const Cursor& cursor : cursors_) {
    if (cursor.why_cut_off == nullptr) needed = std::min(needed, cursor.offset);
  }
  while (!chunks_.empty()) {
    const Chunk& oldest = *chunks_.front();
    if (needed < oldest.offset + (chunks_.size() == 1 ? oldest.capacity : oldest.size)) return;
    held_bytes_ -= oldest.capacity;
    chunks_.pop_front();
  }
}

void ChangeStream::stamp(Hash hash, Position position) {
  // Release: a reader waits for the key's lock to be free before it loads the stamp.
  if (has_stamps()) stamps_[hash % kStamps].store(position, std::memory_order_release);
}

void ChangeStream::wake_those_with_more() {
  const std::scoped_lock waking(waking_mutex_);
  {
    const std::scoped_lock lock(lock_);
    std::uint64_t least = UINT64_MAX;
    for (Cursor& cursor : cursors_) {
      cursor.is_due = cursor.is_waiting && cursor.offset < end_offset_;
      if (cursor.is_due) cursor.is_waiting = false;
      if (cursor.is_waiting) least = std::min(least, cursor.offset);
    }
    least_awaited_offset_ = least;
  }
  for (const Cursor& cursor : cursors_) {
    if (cursor.is_due) cursor.wake();
  }
}

}  // namespace stillcached::replication
