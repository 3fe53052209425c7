/// Manages the tables of an engine that resizes by moving all keys from one table into a new one
/// (cuckoo, dlht and pmap). That move is called a migration.
///
/// There is one table, or two during a migration. A request starts at the oldest table, and reads
/// `successor` only after it has searched that table. A key is copied before it is removed, so no
/// reader misses it. A reader that stalls may pass through more than two tables; its epoch keeps
/// all of them alive.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <utility>

#include "core/base/counter.h"
#include "core/index/engine.h"
#include "core/index/migration.h"

namespace stillcached {

/// The base class of a table in a TableChain. The derived class must provide `slot_count()`,
/// `memory_bytes()`, and, if it lives in the pool, `array()`.
template <typename Table>
struct ChainedTable {
  /// Acquire: pairs with TableChain::append.
  Table* next() const { return successor.load(std::memory_order_acquire); }

  std::atomic<Table*> successor{nullptr};
  std::uint64_t generation = 0;
  Migration migration;

 private:
  friend Table;
  ChainedTable() = default;
};

/// Owns the tables and drives their migrations. Thread-safe. Every call but `stats` and
/// `capacity_slots` requires an epoch.
template <typename Table>
class TableChain {
 public:
  TableChain(const IndexContext& context, std::unique_ptr<Table> first)
      : space_(context.space), resize_wanted_(context.resize_wanted), oldest_(first.release()) {
    capacity_slots_ = oldest().slot_count();
    memory_bytes_ = oldest().memory_bytes();
  }
  TableChain(const TableChain&) = delete;
  TableChain& operator=(const TableChain&) = delete;
  ~TableChain() {
    delete oldest().next();
    delete &oldest();
  }

  /// Acquire: pairs with the end of a migration.
  Table& oldest() const { return *oldest_.load(std::memory_order_acquire); }

  /// Asks the rehash threads to look at whether `table` needs a successor.
  void want_resize(const Table& table) {
    std::uint64_t wanted = wanted_generation_;
    while (wanted <= table.generation) {
      if (wanted_generation_.compare_exchange_weak(wanted, table.generation + 1)) {
        return resize_wanted_.ring();
      }
    }
  }

  /// Begins the migration of the oldest table to `successor`. Call it only from `Steps::prepare`,
  /// or while no other thread uses the chain.
  void append(std::unique_ptr<Table> successor, std::size_t chunk_count, std::size_t headroom) {
    Table& table = oldest();
    successor->generation = table.generation + 1;
    table.migration.plan(chunk_count, headroom);
    capacity_slots_ = successor->slot_count();
    memory_bytes_ += successor->memory_bytes();
    share_migrated_ = 0;
    is_migrating_ = true;
    table.successor = successor.release();
    resize_wanted_.ring();
  }

  /// One bounded step of a resize. `steps` has:
  ///  - `prepare(table)`, which one thread at a time calls. It works towards `append`, and returns
  ///    `idle` or `impossible` to call the resize off.
  ///  - `migrate(table, chunk)`, which returns whether it has emptied the chunk.
  ///  - `conclude(table)`, which is called once the table is empty, just before it is dropped.
  template <typename Steps>
  ResizeOutcome step(Steps&& steps) {
    Table& table = oldest();
    if (table.next() == nullptr) return prepare(table, steps);
    const std::optional<std::size_t> chunk = table.migration.claim();
    if (!chunk) return ResizeOutcome::waiting;
    const Migration::Progress progress = table.migration.finish(steps.migrate(table, *chunk));
    share_migrated_ = table.migration.share_done();
    if (progress == Migration::Progress::stuck) return ResizeOutcome::impossible;
    if (progress == Migration::Progress::complete) {
      steps.conclude(table);
      drop(table);
    }
    return ResizeOutcome::progressed;
  }

  std::uint64_t capacity_slots() const { return capacity_slots_; }
  IndexStats stats() const {
    const std::uint64_t resizes = resizes_;
    return {.capacity_slots = capacity_slots_,
            .memory_bytes = memory_bytes_,
            .resizes = resizes,
            .slots_moved_in_background = moved_in_background.value(),
            .slots_moved_by_writers = moved_by_writers.value(),
            .resizing = is_migrating_ || wanted_generation_ > resizes,
            .resize_progress = is_migrating_ ? std::optional(share_migrated_.load()) : std::nullopt,
            .details = {}};
  }

 private:
  template <typename Steps>
  ResizeOutcome prepare(Table& table, Steps& steps) {
    std::uint64_t wanted = wanted_generation_;
    if (wanted <= table.generation) return ResizeOutcome::idle;
    const std::unique_lock lock(preparing_, std::try_to_lock);
    if (!lock) return ResizeOutcome::waiting;
    if (table.next() != nullptr) return ResizeOutcome::progressed;
    const ResizeOutcome outcome = steps.prepare(table);
    if (outcome == ResizeOutcome::idle || outcome == ResizeOutcome::impossible) {
      wanted_generation_.compare_exchange_strong(wanted, table.generation);
    }
    return outcome;
  }

  void drop(Table& table) {
    memory_bytes_ -= table.memory_bytes();
    is_migrating_ = false;
    ++resizes_;
    oldest_ = table.next();
    if constexpr (requires { table.array(); }) space_.retire(table.array());
    space_.retire(std::unique_ptr<Table>(&table));
    resize_wanted_.ring();  // so that a rehash thread frees it
  }

  IndexSpace& space_;
  Doorbell& resize_wanted_;
  std::atomic<Table*> oldest_;
  std::atomic<std::uint64_t> wanted_generation_{0};

  alignas(kCacheLineBytes) std::mutex preparing_;
  std::atomic<bool> is_migrating_{false};
  std::atomic<double> share_migrated_{0};  ///< for `stats`, which may not touch a table
  std::atomic<std::uint64_t> resizes_{0};
  std::atomic<std::uint64_t> capacity_slots_{0};
  std::atomic<std::uint64_t> memory_bytes_{0};

 public:
  /// The engine increments these.
  SharedCounter moved_in_background;
  SharedCounter moved_by_writers;
};

}  // namespace stillcached
