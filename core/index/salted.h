#pragma once

#include "core/index/remapped.h"
#include "core/index/salt.h"
#include "core/pool/checked_word.h"

namespace stillcached {

/// A Salt that is new at each rebuild and each replacement.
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

/// For engines that never shrink by themselves, and cannot give one range of hashes more room
/// than another.
template <IndexEngine Engine>
using Salted = Remapped<Engine, IndexSalt<Engine::kResidence>>;

}  // namespace stillcached
