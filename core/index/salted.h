#pragma once

#include "core/index/remapped.h"
#include "core/index/salt.h"
#include "core/pool/checked_word.h"

namespace stillcached {

/// The Salt of a whole engine. It changes at each rebuild and each replacement. An engine that
/// lives in the pool keeps the salt's number in its root.
template <Residence Where>
class IndexSalt : public Salt {
 public:
  static constexpr std::size_t kRootBytes = kCacheLineBytes;

  IndexSalt(const IndexContext& context, IndexStart start) : Salt(number_of(context, start)) {}

 private:
  static std::uint64_t number_of(const IndexContext& context, IndexStart start) {
    if (Where == Residence::memory) return context.fresh_number;
    auto& word = *reinterpret_cast<CheckedWord*>(context.root.data());
    if (start == IndexStart::empty) {
      word = context.fresh_number;
      context.persistence.flush_and_fence(FlushKind::index_structure, &word, sizeof(word));
    }
    if (!word.try_load()) throw IndexDamage("the salt is damaged");
    return word;
  }
};

/// An engine with salted hashes. Used for engines that never shrink by themselves, and that cannot
/// give one range of hashes more room than another.
template <IndexEngine Engine>
using Salted = Remapped<Engine, IndexSalt<Engine::kResidence>>;

}  // namespace stillcached
