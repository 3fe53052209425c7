#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <span>
#include <string_view>
#include <vector>

#include "core/base/spin_lock.h"
#include "core/store.h"
#include "server/replication/coordination/node.h"
#include "server/replication/stream/item_entries.h"

namespace stillcached::replication {

/// A primary's changes, encoded and in one order, from when the store reports them until each
/// replica's Reader has read them. Thread-safe.
///
/// A writer never waits for a reader. A reader that falls too far behind is cut off instead, so the
/// stream holds at most its limit, and one more entry.
///
/// The stream is measured in two ways. An *offset* counts its bytes, and a Position its changes.
class ChangeStream final : public ChangeListener {
  struct Cursor;

 public:
  /// Reads the changes that are reported after it was made. For one thread.
  class Reader {
   public:
    /// `wake` may be called on any thread, and must not use the stream.
    Reader(ChangeStream& stream, std::function<void()> wake);
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;
    ~Reader();

    /// The position of the last change that it does not read.
    Position first_position() const { return first_position_; }
    std::uint64_t offset() const { return offset_; }

    /// Copies some of the bytes before `end_offset`, and returns how many. Throws StreamError if
    /// the reader has been cut off.
    std::size_t read(std::uint64_t end_offset, std::span<char> room);
    /// Has `wake_readers` wake it once there is more to read. Returns false if there is already.
    [[nodiscard]] bool await_more();

   private:
    ChangeStream& stream_;
    std::list<Cursor>::iterator cursor_;
    Position first_position_ = 0;
    std::uint64_t offset_ = 0;
  };

  /// Only a stream that `has_stamps` can answer `position_for`.
  ChangeStream(std::size_t limit_bytes, bool has_stamps);

  /// Starts again at position zero. Requires that there is no reader and no writer.
  void restart();

  Position position() const { return position_; }
  std::uint64_t end_offset() const { return end_offset_; }
  std::size_t held_bytes() const;

  bool has_stamps() const { return !stamps_.empty(); }
  /// A position that covers every reported change of a key, every flush, and the time.
  Position position_for(Hash hash) const {
    return std::max<Position>(stamps_[hash % kStamps], barrier_);
  }

  /// Workers call this after a batch. Waking a reader for each change would cost a system call.
  void wake_readers() {
    if (end_offset_ > least_awaited_offset_) wake_those_with_more();
  }

  void note_item(std::string_view key, Hash hash, const NewItem& item, Value value) override;
  void note_gone(std::string_view key, Hash hash) override;
  void note_spared(std::string_view key) override;
  void note_flush_all() override;
  void note_flush_deadline(UnixTime deadline) override;
  void note_flush_prefix(std::string_view prefix) override;
  void note_time(UnixTime now) override;
  void note_unknown_loss() override;

 private:
  /// A multiple of the number of key locks, so that each stamp is written under a single lock.
  static constexpr std::size_t kStamps = 65536;
  static constexpr std::size_t kChunkBytes = std::size_t{64} << 10;

  /// Whole entries. The bytes below `size` never change, so a reader copies them without the lock.
  struct Chunk {
    using Bytes = char[];  // NOLINT(modernize-avoid-c-arrays): a vector would zero them

    explicit Chunk(std::size_t bytes)
        : data(std::make_unique_for_overwrite<Bytes>(bytes)), capacity(bytes) {}

    std::unique_ptr<Bytes> data;
    std::size_t capacity;
    std::size_t size = 0;
    std::uint64_t offset = 0;
  };

  struct Cursor {
    std::uint64_t offset = 0;  ///< it needs nothing before this
    std::function<void()> wake;
    bool is_waiting = false;
    bool is_due = false;  ///< to be woken; guarded by `waking_mutex_`
    const char* why_cut_off = nullptr;
  };

  Position append(const wire::Entry& entry, const NewItem& item = {});
  void append_barrier(const wire::Entry& entry);
  Position append_locked(const wire::Entry& entry, const NewItem& item, std::size_t value_bytes);
  void add_chunk(std::shared_ptr<Chunk> chunk);
  void drop_read_chunks();
  void stamp(Hash hash, Position position);
  void wake_those_with_more();

  const std::size_t limit_bytes_;
  std::vector<std::atomic<Position>> stamps_;
  /// Set only under `lock_`, like those below. The position of the last flush or time.
  std::atomic<Position> barrier_{0};
  std::atomic<UnixTime> time_{0};

  /// Keeps the cursors in existence while they are woken, which is too slow for `lock_`. Taken
  /// first.
  std::mutex waking_mutex_;

  alignas(kCacheLineBytes) mutable SpinLock lock_;
  std::atomic<Position> position_{0};
  std::atomic<std::uint64_t> end_offset_{0};
  std::atomic<std::uint64_t> least_awaited_offset_{UINT64_MAX};
  std::deque<std::shared_ptr<Chunk>> chunks_;
  std::size_t held_bytes_ = 0;
  std::list<Cursor> cursors_;
};

}  // namespace stillcached::replication
