#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "core/index/engine.h"
#include "core/index/salt.h"
#include "core/pool/checked_word.h"

namespace stillcached {

/// An engine with a new Salt at each rebuild. For those that never shrink in between, and cannot
/// give one range of hashes more room than another.
template <IndexEngine Engine>
class Salted final : private ReferenceHasher {
 public:
  static constexpr std::string_view kName = Engine::kName;
  static constexpr Residence kResidence = Engine::kResidence;

  Salted(const IndexContext& context, IndexStart start)
      : hasher_(context.hasher),
        salt_(number_of_salt(context, start)),
        engine_({context.space, context.root.subspan(kCacheLineBytes), context.persistence,
                 context.epochs, *this, context.resize_wanted, context.expected},
                start) {}

  void prefetch_buckets(Hash hash) const { engine_.prefetch_buckets(salt_(hash)); }
  template <typename Visit>
  void for_each_candidate(Hash hash, Visit&& visit) const {
    engine_.for_each_candidate(salt_(hash), visit);
  }
  template <typename IsKey>
  Reference find(Hash hash, IsKey&& is_key) {
    return engine_.find(salt_(hash), is_key);
  }
  [[nodiscard]] bool insert(Hash hash, Reference reference) {
    return engine_.insert(salt_(hash), reference);
  }
  void replace(Hash hash, Reference from, Reference to) { engine_.replace(salt_(hash), from, to); }
  void erase(Hash hash, Reference reference) { engine_.erase(salt_(hash), reference); }
  template <typename Visit>
  std::optional<ScanCursor> for_each(ScanCursor cursor, Visit&& visit) {
    return engine_.for_each(cursor, visit);
  }
  ResizeOutcome resize_step() { return engine_.resize_step(); }
  ResizeOutcome make_room(Hash hash) { return engine_.make_room(salt_(hash)); }
  template <typename Visit>
  void for_each_blocker(Hash hash, Visit&& visit) const {
    engine_.for_each_blocker(salt_(hash), visit);
  }
  IndexAudit self_check() { return engine_.self_check(); }
  IndexStats stats() const { return engine_.stats(); }

 private:
  /// In the pool, it takes the first line of the engine's root.
  static std::uint64_t number_of_salt(const IndexContext& context, IndexStart start) {
    if (kResidence == Residence::memory) return context.fresh_number;
    auto& word = *reinterpret_cast<CheckedWord*>(context.root.data());
    if (start == IndexStart::empty) {
      word = context.fresh_number;
      context.persistence.flush_and_fence(FlushKind::index_structure, &word, sizeof(word));
    }
    if (!word.try_load()) throw IndexDamage("the salt is damaged");
    return word;
  }

  void hash_all(std::span<const Reference> references, std::span<Hash> hashes) const override {
    hasher_.hash_all(references, hashes);
    for (Hash& hash : hashes) hash = salt_(hash);
  }

  const ReferenceHasher& hasher_;
  const Salt salt_;
  Engine engine_;
};

}  // namespace stillcached
