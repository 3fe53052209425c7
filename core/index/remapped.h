#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "core/index/engine.h"

namespace stillcached {

/// Wraps an engine so that every hash passes through a `Map` first; see salted.h and staggered.h.
/// The map may keep its own state in the first Map::kRootBytes of the engine's root. As thread-safe
/// as the engine.
template <IndexEngine Engine, typename Map>
class Remapped final : private ReferenceHasher {
 public:
  static constexpr std::string_view kName = Engine::kName;
  static constexpr Residence kResidence = Engine::kResidence;
  static constexpr bool kShrinks = Engine::kShrinks;

  Remapped(const IndexContext& context, IndexStart start)
      : hasher_(context.hasher),
        map_(context, start),
        engine_({context.space, context.root.subspan(Map::kRootBytes), context.persistence,
                 context.epochs, *this, context.resize_wanted, context.expected},
                start) {}

  void prefetch_buckets(Hash hash) const { engine_.prefetch_buckets(map_(hash)); }
  template <typename Visit>
  void for_each_candidate(Hash hash, Visit&& visit) const {
    engine_.for_each_candidate(map_(hash), visit);
  }
  template <typename IsKey>
  Reference find(Hash hash, IsKey&& is_key) {
    return engine_.find(map_(hash), is_key);
  }
  [[nodiscard]] bool insert(Hash hash, Reference reference) {
    return engine_.insert(map_(hash), reference);
  }
  void replace(Hash hash, Reference from, Reference to) { engine_.replace(map_(hash), from, to); }
  void erase(Hash hash, Reference reference) { engine_.erase(map_(hash), reference); }
  std::optional<ScanCursor> collect(ScanCursor cursor, std::vector<Reference>& references) {
    return engine_.collect(cursor, references);
  }
  ResizeOutcome resize_step() { return engine_.resize_step(); }
  ResizeOutcome make_room(Hash hash) { return engine_.make_room(map_(hash)); }
  std::size_t peak_bytes(std::size_t keys) const { return engine_.peak_bytes(keys); }
  template <typename Visit>
  void for_each_blocker(Hash hash, Visit&& visit) const {
    engine_.for_each_blocker(map_(hash), visit);
  }
  IndexAudit self_check() { return engine_.self_check(); }
  IndexStats stats() const { return engine_.stats(); }
  std::uint64_t capacity_slots() const { return engine_.capacity_slots(); }

 private:
  void hash_all(std::span<const Reference> references, std::span<Hash> hashes) const override {
    hasher_.hash_all(references, hashes);
    for (Hash& hash : hashes) hash = map_(hash);
  }

  const ReferenceHasher& hasher_;
  const Map map_;
  Engine engine_;
};

}  // namespace stillcached
