#include "core/index/index.h"

#include <algorithm>
#include <exception>
#include <set>
#include <utility>

namespace stillcached {
namespace {

/// Adds up the cumulative counters, which must not decrease when an engine is replaced.
void add_totals(const IndexStats& from, IndexStats& to) {
  to.resizes += from.resizes;
  to.slots_moved_in_background += from.slots_moved_in_background;
  to.slots_moved_by_writers += from.slots_moved_by_writers;
}

}  // namespace

Index::Index(std::string_view name, const IndexContext& context, PoolRoot& root, IndexStart start)
    : context_(context), root_(root), name_(*std::ranges::find(kNames, name)) {
  using enum EngineRoots;
  const EngineRoots in_use = root.engine_roots_in_use;
  const bool is_replacing = in_use == first_into_second || in_use == second_into_first;
  if (!is_replacing && in_use != first && in_use != second) {
    throw IndexDamage("the choice of its root is damaged");
  }
  // A killed process may have stored `engine_roots_in_use` without making it durable.
  if (start == IndexStart::after_crash) commit(in_use);
  const bool is_in_second = in_use == second || in_use == first_into_second;
  if (is_replacing) {
    old_ = open(!is_in_second, start, 0);
    old_->is_closed = true;
    context_.space.mark_outgoing();
  }
  current_ = open(is_in_second, start, is_replacing ? 1 : 0);
  if (is_replacing) old_->successor = current_.get();
  oldest_ = is_replacing ? old_.get() : current_.get();
}

std::unique_ptr<Index::Generation> Index::open(bool in_second_root, IndexStart start,
                                               std::uint64_t number) {
  context_.root = in_second_root ? root_.second_engine_root : root_.engine_root;
  return std::make_unique<Generation>(name_, context_, start, number);
}

void Index::commit(EngineRoots in_use) {
  root_.engine_roots_in_use = in_use;
  context_.persistence.flush_and_fence(FlushKind::index_structure, &root_.engine_roots_in_use,
                                       sizeof(in_use));
}

InsertOutcome Index::grow_and_insert(AnyEngine& engine, Hash hash, Reference reference) {
  constexpr int kMaxHelpingSteps = 4;
  for (int step = 0; step < kMaxHelpingSteps; ++step) {
    const ResizeOutcome outcome = engine.make_room(hash);
    if (outcome == ResizeOutcome::waiting) return InsertOutcome::waiting;
    if (outcome == ResizeOutcome::needs_extent) return InsertOutcome::needs_extent;
    if (outcome == ResizeOutcome::impossible) return InsertOutcome::impossible;
    if (engine.insert(hash, reference)) return InsertOutcome::done;
  }
  return InsertOutcome::waiting;
}

AnyEngine& Index::holder_amid_moves(Generation& old, Hash hash, Reference reference) {
  AnyEngine& fresh = old.next()->engine;
  if (!old.engine.holds(hash, reference)) return fresh;
  if (!fresh.holds(hash, reference)) return old.engine;
  // A crash interrupted the key's move. Erase the old copy before a write can make the two differ.
  old.engine.erase(hash, reference);
  return fresh;
}

ResizeOutcome Index::resize_step() {
  Generation& target = newest();
  return target.is_closed ? ResizeOutcome::waiting : target.engine.resize_step();
}

bool Index::begin_replacement(std::uint64_t fresh_number) {
  const bool is_in_second = root_.engine_roots_in_use == EngineRoots::first;
  current_->is_closed = true;
  // After this wait the old engine's arrays do not change size. Also, no reader is left in the
  // engine that it once replaced, whose root is about to be reused.
  context_.epochs.wait_out();
  context_.space.mark_outgoing();
  context_.space.note_table_bytes(0);

  auto& blank = is_in_second ? root_.second_engine_root : root_.engine_root;
  std::ranges::fill(blank, std::byte{0});
  context_.persistence.flush_and_fence(FlushKind::index_structure, blank.data(), blank.size());
  context_.expected = {};
  context_.fresh_number = fresh_number;
  std::unique_ptr<Generation> fresh;
  try {
    fresh = open(is_in_second, IndexStart::empty, current_->number + 1);
  } catch (const std::exception&) {
    context_.space.unmark_outgoing();
    current_->is_closed = false;
    return false;
  }
  // This must be durable before the new engine takes a key, or a restart would free its arrays.
  commit(is_in_second ? EngineRoots::first_into_second : EngineRoots::second_into_first);

  const std::scoped_lock lock(generations_mutex_);
  old_ = std::exchange(current_, std::move(fresh));
  old_->successor = current_.get();
  return true;
}

std::optional<std::vector<Reference>> Index::part_to_move() {
  if (!old_->unmoved) return std::nullopt;
  std::vector<Reference> references;
  old_->after_part = old_->engine.for_each(
      *old_->unmoved, [&references](Reference reference) { references.push_back(reference); });
  return references;
}

InsertOutcome Index::move(Hash hash, Reference reference) {
  if (&holder_amid_moves(*old_, hash, reference) != &old_->engine) return InsertOutcome::done;
  const InsertOutcome outcome = insert(hash, reference);
  if (outcome == InsertOutcome::done) old_->engine.erase(hash, reference);
  return outcome;
}

void Index::end_replacement() {
  // The root must stop naming the old engine before that engine's extents are freed.
  commit(root_.engine_roots_in_use == EngineRoots::first_into_second ? EngineRoots::second
                                                                     : EngineRoots::first);
  const std::scoped_lock lock(generations_mutex_);
  add_totals(old_->engine.stats(), totals_of_replaced_);
  oldest_ = current_.get();
  context_.space.retire_outgoing();
  context_.space.retire(std::move(old_));
  context_.resize_wanted.ring();  // so that a rehash thread frees what was retired
}

IndexAudit Index::self_check() {
  IndexAudit audit = current_->engine.self_check();
  if (!old_) return audit;
  IndexAudit of_old = old_->engine.self_check();
  for (std::string& fault : of_old.faults) audit.report(std::move(fault));

  std::set<Reference> in_both;
  const auto note_if_in_both = [&](Reference reference) {
    const Reference stored = guarded(reference);
    Hash hash = 0;
    context_.hasher.hash_all({&stored, 1}, {&hash, 1});
    if (current_->engine.holds(hash, reference)) in_both.insert(reference);
  };
  for (std::optional<ScanCursor> cursor = 0; cursor;) {
    cursor = old_->engine.for_each(*cursor, note_if_in_both);
  }
  audit.distinct_references += of_old.distinct_references - in_both.size();
  return audit;
}

IndexStats Index::stats() {
  const std::scoped_lock lock(generations_mutex_);
  IndexStats stats = current_->engine.stats();
  add_totals(totals_of_replaced_, stats);
  if (old_) {
    const IndexStats of_old = old_->engine.stats();
    add_totals(of_old, stats);
    stats.capacity_slots += of_old.capacity_slots;
    stats.memory_bytes += of_old.memory_bytes;
    stats.resizing = true;
  }
  stats.details.emplace_back("replacing", old_ ? 1 : 0);
  stats.details.emplace_back("replacements", oldest().number);
  return stats;
}

std::uint64_t Index::capacity_slots() {
  const std::scoped_lock lock(generations_mutex_);
  return current_->engine.capacity_slots() + (old_ ? old_->engine.capacity_slots() : 0);
}

std::size_t Index::peak_bytes_of_fresh(std::size_t keys) const {
  constexpr std::size_t kMostBytesPerKey = 32;
  if (residence_of(name_) == Residence::memory) return 0;
  return keys * kMostBytesPerKey + kEmptyExtents * context_.space.extent_bytes();
}

std::size_t Index::peak_bytes(std::size_t keys) {
  const std::scoped_lock lock(generations_mutex_);
  return current_->engine.peak_bytes(keys);
}

}  // namespace stillcached
