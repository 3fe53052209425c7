#pragma once

#include <array>
#include <string_view>
#include <utility>
#include <variant>

#include "core/index/clevel/clevel_index.h"
#include "core/index/dash/dash_index.h"
#include "core/index/engine.h"

namespace stillcached {

/// Whichever engine a pool uses, behind the contract of engine.h.
///
/// A call is a switch that always goes the same way, with the engine's code inlined behind it. So
/// there is no virtual call for a key, and nothing above the index has to be a template.
template <IndexEngine... Engines>
class AnyOf {
 public:
  /// The first is the default.
  static constexpr std::array<std::string_view, sizeof...(Engines)> kNames = {Engines::kName...};

  /// Requires one of kNames.
  AnyOf(std::string_view name, const IndexContext& context, IndexStart start)
      : engine_(open<Engines...>(name, context, start)) {}

  std::string_view name() const { return kNames[engine_.index()]; }

  /// Calls `action` with the engine.
  template <typename Action>
  [[gnu::always_inline]] decltype(auto) with_engine(Action&& action) {
    return dispatch<0>(action);
  }

  template <typename IsKey>
  Reference find(Hash hash, IsKey is_key) {
    return with_engine([&](auto& engine) { return engine.find(hash, is_key); });
  }
  bool holds(Hash hash, Reference reference) {
    return find(hash, [reference](Reference found) { return found == reference; }) != kNoReference;
  }
  void prefetch_buckets(Hash hash) {
    with_engine([&](auto& engine) { engine.prefetch_buckets(hash); });
  }
  [[nodiscard]] bool insert(Hash hash, Reference reference) {
    return with_engine([&](auto& engine) { return engine.insert(hash, reference); });
  }
  void replace(Hash hash, Reference old_reference, Reference new_reference) {
    with_engine([&](auto& engine) { engine.replace(hash, old_reference, new_reference); });
  }
  void erase(Hash hash, Reference reference) {
    with_engine([&](auto& engine) { engine.erase(hash, reference); });
  }
  ResizeOutcome resize_step() {
    return with_engine([](auto& engine) { return engine.resize_step(); });
  }
  ResizeOutcome make_room(Hash hash) {
    return with_engine([&](auto& engine) { return engine.make_room(hash); });
  }
  IndexAudit self_check() {
    return with_engine([](auto& engine) { return engine.self_check(); });
  }
  IndexStats stats() {
    return with_engine([](auto& engine) { return engine.stats(); });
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

  // std::visit may go through a table of function pointers.
  template <std::size_t Position, typename Action>
  [[gnu::always_inline]] decltype(auto) dispatch(Action& action) {
    if constexpr (Position + 1 < sizeof...(Engines)) {
      if (engine_.index() != Position) return dispatch<Position + 1>(action);
    }
    return action(*std::get_if<Position>(&engine_));
  }

  Variant engine_;
};

using Index = AnyOf<DashIndex, ClevelIndex>;

}  // namespace stillcached
