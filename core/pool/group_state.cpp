#include "core/pool/group_state.h"

#include <utility>

#include "core/base/hash.h"

namespace stillcached {
namespace {

std::uint64_t checksum_of_state(const GroupState& state) {
  if (state.record == GroupRecord() && state.cas_offset == 0 && state.may_have_lost_writes == 0)
    return 0;
  return hash_bytes(&state, offsetof(GroupState, checksum)) | 1;
}

bool is_intact_state(const GroupState& state) { return state.checksum == checksum_of_state(state); }

}  // namespace

std::optional<GroupState> load_group_state(const PoolRoot& root) {
  for (const GroupState& copy : root.group_states) {
    if (is_intact_state(copy)) return copy;
  }
  return std::nullopt;
}

void store_group_state(const Pool& pool, const GroupState& new_state) {
  GroupState state = new_state;
  state.checksum = checksum_of_state(state);
  GroupState* counting = &pool.root().group_states.front();
  GroupState* other = &pool.root().group_states.back();
  if (!is_intact_state(*counting)) std::swap(counting, other);
  // The copy that counts stays whole until the other can take its place.
  for (GroupState* copy : {other, counting}) {
    *copy = state;
    pool.make_durable(FlushKind::root, std::as_bytes(std::span(copy, 1)));
  }
}

void note_possibly_lost_writes(const Pool& pool) {
  GroupState state = load_group_state(pool.root()).value();
  if (state.record.group_id == 0) return;
  state.may_have_lost_writes = 1;
  store_group_state(pool, state);
}

void note_lost_items(const PoolRoot& old, const Pool& pool, bool loses_all) {
  // Far above what a group reaches in its life, and still a number that JavaScript does not round.
  constexpr std::uint64_t kOffsetAfterDamage = std::uint64_t{1} << 51;
  GroupState state = load_group_state(old).value_or(GroupState{.cas_offset = kOffsetAfterDamage});
  if (checksum_of_state(state) == 0) return;
  state.record.whole_since_start = 0;
  if (loses_all) state.record = {};
  store_group_state(pool, state);
}

}  // namespace stillcached
