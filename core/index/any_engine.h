#pragma once

#include <array>
#include <string_view>
#include <utility>
#include <variant>

#include "core/index/clevel/clevel_index.h"
#include "core/index/cuckoo/cuckoo_index.h"
#include "core/index/dash/dash_index.h"
#include "core/index/dash_lh/dash_lh_index.h"
#include "core/index/dlht/dlht_index.h"
#include "core/index/engine.h"
#include "core/index/guarded_reference.h"
#include "core/index/pmap/pmap_index.h"
#include "core/index/salted.h"
#include "core/index/staggered.h"

namespace stillcached {

/// Holds the engine that a pool uses, chosen by name at run time, and forwards the calls of
/// engine.h to it. As thread-safe as that engine.
///
/// A call is a switch that always goes the same way, with the engine's code inlined behind it. So
/// there is no virtual call for a key, and nothing above the index has to be a template.
///
/// References get their check bits (guarded_reference.h) on the way in and lose them on the way
/// out. So the engine, and the ReferenceHasher that it calls, see guarded references.
template <IndexEngine... Engines>
class AnyOf {
 public:
  /// The names of the engines. The first is the default.
  static constexpr std::array<std::string_view, sizeof...(Engines)> kNames = {Engines::kName...};

  /// `residence_of` and the constructor require that `name` is one of kNames.
  static constexpr Residence residence_of(std::string_view name) {
    const bool is_in_memory =
        ((Engines::kName == name && Engines::kResidence == Residence::memory) || ...);
    return is_in_memory ? Residence::memory : Residence::pool;
  }
  AnyOf(std::string_view name, const IndexContext& context, IndexStart start)
      : engine_(open<Engines...>(name, context, start)) {}

  std::string_view name() const { return kNames[engine_.index()]; }

  /// Calls `action` with the engine itself. References are then neither checked nor stripped of
  /// their check bits, so this is only for work such as prefetching.
  template <typename Action>
  [[gnu::always_inline]] decltype(auto) with_engine(Action&& action) {
    return dispatch<0>(action);
  }

  template <typename IsKey>
  Reference find(Hash hash, IsKey is_key) {
    const auto is_stored_key = [&](Reference stored) __attribute__((always_inline)) {
      return is_key(checked_reference(stored));
    };
    return without_guard(
        with_engine([&](auto& engine) { return engine.find(hash, is_stored_key); }));
  }
  bool holds(Hash hash, Reference reference) {
    return find(hash, [reference](Reference found) { return found == reference; }) != kNoReference;
  }
  void prefetch_buckets(Hash hash) {
    with_engine([&](auto& engine) { engine.prefetch_buckets(hash); });
  }
  [[nodiscard]] bool insert(Hash hash, Reference reference) {
    return with_engine([&](auto& engine) { return engine.insert(hash, guarded(reference)); });
  }
  void replace(Hash hash, Reference from, Reference to) {
    with_engine([&](auto& engine) { engine.replace(hash, guarded(from), guarded(to)); });
  }
  void erase(Hash hash, Reference reference) {
    with_engine([&](auto& engine) { engine.erase(hash, guarded(reference)); });
  }
  template <typename Visit>
  std::optional<ScanCursor> for_each(ScanCursor cursor, Visit visit) {
    const auto visit_stored = [&](Reference stored) { visit(checked_reference(stored)); };
    return with_engine([&](auto& engine) { return scan_part(engine, cursor, visit_stored); });
  }
  template <typename Visit>
  void for_each_blocker(Hash hash, Visit visit) {
    const auto visit_stored = [&](Reference stored) { visit(checked_reference(stored)); };
    with_engine([&](auto& engine) { engine.for_each_blocker(hash, visit_stored); });
  }
  ResizeOutcome resize_step() {
    return with_engine([](auto& engine) { return engine.resize_step(); });
  }
  ResizeOutcome make_room(Hash hash) {
    return with_engine([&](auto& engine) { return engine.make_room(hash); });
  }
  std::size_t peak_bytes(std::size_t keys) {
    return with_engine([keys](auto& engine) { return engine.peak_bytes(keys); });
  }
  bool shrinks() {
    return with_engine([](auto& engine) { return engine.kShrinks; });
  }
  IndexAudit self_check() {
    return with_engine([](auto& engine) { return engine.self_check(); });
  }
  IndexStats stats() {
    return with_engine([](auto& engine) { return engine.stats(); });
  }
  std::uint64_t capacity_slots() {
    return with_engine([](auto& engine) { return engine.capacity_slots(); });
  }

 private:
  using Variant = std::variant<Engines...>;

  template <typename First, typename... Rest>
  static Variant open(std::string_view name, const IndexContext& context, IndexStart start) {
    if constexpr (sizeof...(Rest) > 0) {
      if (name != First::kName) return open<Rest...>(name, context, start);
    }
    return Variant(std::in_place_type<First>, context, start);
  }

  // Written by hand because std::visit may go through a table of function pointers.
  template <std::size_t Position, typename Action>
  [[gnu::always_inline]] decltype(auto) dispatch(Action& action) {
    if constexpr (Position + 1 < sizeof...(Engines)) {
      if (engine_.index() != Position) return dispatch<Position + 1>(action);
    }
    auto* engine = std::get_if<Position>(&engine_);
    if (engine == nullptr) __builtin_unreachable();  // The variant is never without a value.
    return action(*engine);
  }

  Variant engine_;
};

using AnyEngine = AnyOf<Staggered<DashIndex>, ClevelIndex, Salted<DashLhIndex>, PmapIndex,
                        Salted<DlhtIndex>, Salted<CuckooIndex>>;

}  // namespace stillcached
