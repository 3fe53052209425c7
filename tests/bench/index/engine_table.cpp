/// An engine made into a map the way the store does it: records are appended to a log, writers take
/// the key's lock, and a batch is prefetched in two stages.
#include <algorithm>
#include <atomic>
#include <optional>

#include "core/catalog/key_locks.h"
#include "core/index/index.h"
#include "core/index/rehash_threads.h"
#include "core/pool/memory_pool.h"
#include "tests/bench/index/table.h"

namespace stillcached::bench {
namespace {

struct PlainRecord {
  Words key;
  Words value;
};

class EngineTable final : public Table, private ReferenceHasher {
 public:
  EngineTable(std::string_view engine, std::size_t most_keys, Rehashing rehashing)
      : memory_(PoolGeometry::for_budget((std::size_t{64} << 20) + most_keys * 64)),
        log_(kHugePageBytes + most_keys * kRecordsPerKey * sizeof(PlainRecord),
             AnonymousMemory::Pages::huge),
        index_(engine, context(), pool_.root(), IndexStart::empty) {
    if (rehashing == Rehashing::in_background) {
      rehash_threads_.emplace(context(), 1, [this] { return index_.resize_step(); });
    }
  }

  std::uint64_t run(std::span<const Operation> operations, std::size_t batch) override {
    thread_local Head head;
    if (head.table != serial_) head = {.table = serial_};
    EpochParticipant participant(epochs_);
    std::uint64_t met = 0;
    for (Backoff backoff; !operations.empty();) {
      const auto window = operations.first(std::min(batch, operations.size()));
      const std::size_t done = run_window(window, participant, head, met);
      operations = operations.subspan(done);
      if (done == window.size()) {
        backoff = {};
      } else {
        if (!rehash_threads_) space_.free_retired();
        backoff.pause();
      }
    }
    return met;
  }

  void settle() override {
    EpochParticipant participant(epochs_);
    for (Backoff backoff; space_.free_retired() || index_.stats().resizing;) {
      const EpochGuard epoch(participant);
      if (index_.resize_step() != ResizeOutcome::progressed) backoff.pause();
    }
  }

  std::uint64_t slot_count() override { return index_.stats().capacity_slots; }
  std::uint64_t index_bytes() override { return space_.used_bytes() + index_.stats().memory_bytes; }

 private:
  /// Nothing cleans the log, so it has room for all that a series of workloads writes.
  static constexpr std::size_t kRecordsPerKey = 64;
  static constexpr std::size_t kStretchBytes = 4096 * sizeof(PlainRecord);

  /// The stretch of the log that one thread appends to.
  struct Head {
    std::uint64_t table = 0;
    Reference next = 0;
  };

  IndexContext context() {
    return {space_, pool_.root().engine_root, persistence_, epochs_, *this, resize_wanted_};
  }
  PlainRecord& record(Reference reference) const {
    return *reinterpret_cast<PlainRecord*>(log_.bytes().data() + reference);
  }

  void hash_all(std::span<const Reference> references, std::span<Hash> hashes) const override {
    for (const Reference reference : references) prefetch(&record(without_guard(reference)));
    std::ranges::transform(references, hashes.begin(), [this](Reference reference) {
      return KeyHash()(record(without_guard(reference)).key);
    });
  }

  /// Returns how many were done before one had to wait for room.
  std::size_t run_window(std::span<const Operation> window, EpochParticipant& participant,
                         Head& head, std::uint64_t& met) {
    const EpochGuard epoch(participant);
    std::array<Hash, kMaxBatch> hashes;
    for (std::size_t i = 0; i < window.size(); ++i) hashes[i] = KeyHash()(window[i].key());
    if (window.size() > 1) prefetch_records(std::span(hashes).first(window.size()));
    for (std::size_t i = 0; i < window.size(); ++i) {
      const Operation operation = window[i];
      if (operation.kind == Operation::Kind::search) {
        const Reference found = find(hashes[i], operation.key());
        met += found != kNoReference && record(found).value[0] == operation.number ? 1 : 0;
      } else if (!write(hashes[i], operation, head, met)) {
        return i;
      }
    }
    return window.size();
  }

  void prefetch_records(std::span<const Hash> hashes) {
    std::array<Reference, 2 * kMaxBatch> candidates;
    std::size_t count = 0;
    index_.with_each_engine([&](auto& engine) {
      for (const Hash hash : hashes) engine.prefetch_buckets(hash);
      for (const Hash hash : hashes) {
        engine.for_each_candidate(hash, [&](Reference reference) {
          if (count < candidates.size()) candidates[count++] = reference;
        });
      }
    });
    for (const Reference reference : std::span(candidates).first(count)) {
      prefetch(log_.bytes().data() + reference);
    }
  }

  Reference find(Hash hash, const Words& key) {
    return index_.find(hash, [&](Reference reference) {
      const Words& held = record(reference).key;
      return held[0] == key[0] && held[1] == key[1];
    });
  }

  bool write(Hash hash, Operation operation, Head& head, std::uint64_t& met) {
    using enum Operation::Kind;
    const KeyLocks::Guard lock(locks_, hash);
    const Reference old = find(hash, operation.key());
    if (old == kNoReference) {
      if (operation.kind == update || operation.kind == erase) return true;
      const Reference fresh = append(head, {operation.key(), operation.value()});
      const InsertOutcome obstacle = index_.insert(hash, fresh);
      CHECK(obstacle != InsertOutcome::impossible);
      if (obstacle != InsertOutcome::done) head.next = fresh;
      return obstacle == InsertOutcome::done;
    }
    ++met;
    if (operation.kind == erase) {
      index_.erase(hash, old);
    } else if (operation.kind != insert) {
      Words value = operation.value();
      if (operation.kind == count) value[1] += record(old).value[1];
      index_.replace(hash, old, append(head, {operation.key(), value}));
    }
    return true;
  }

  Reference append(Head& head, const PlainRecord& contents) {
    if (head.next % kStretchBytes == 0) {
      // The first place of a stretch stays empty, so that zero is no record's reference.
      head.next = log_bytes_.fetch_add(kStretchBytes) + sizeof(PlainRecord);
      CHECK(head.next + kStretchBytes <= log_.bytes().size());
    }
    record(head.next) = contents;
    return std::exchange(head.next, head.next + sizeof(PlainRecord));
  }

  static inline std::atomic<std::uint64_t> tables_made{0};

  const std::uint64_t serial_ = ++tables_made;
  Persistence persistence_;
  MemoryPool memory_;
  Pool pool_{memory_.memory(), persistence_};
  FreeExtents free_extents_{pool_};
  Epochs epochs_;
  IndexSpace space_{pool_, free_extents_, epochs_};
  Doorbell resize_wanted_;
  KeyLocks locks_;
  AnonymousMemory log_;
  Index index_;
  alignas(kCacheLineBytes) std::atomic<std::size_t> log_bytes_{0};
  std::optional<RehashThreads> rehash_threads_;
};

}  // namespace

std::unique_ptr<Table> make_engine_table(std::string_view engine, std::size_t most_keys,
                                         Rehashing rehashing) {
  return std::make_unique<EngineTable>(engine, most_keys, rehashing);
}

}  // namespace stillcached::bench
