#include "core/catalog/prefix_rules.h"

#include <algorithm>
#include <bit>

namespace stillcached {

PrefixRules::Generation::Generation(const Pool& pool, PrefixRuleList& list)
    : pool_(pool), list_(list) {
  // A crash may have left gaps in the list, and rules that were being dropped. Such rules cover no
  // record any more, so it is harmless to load them.
  for (std::size_t place = 0; place < list.size(); ++place) {
    if (list[place].is_blank()) continue;
    publish(place);
    count_ = place + 1;
  }
}

bool PrefixRules::Generation::covers(Record record) const {
  const std::string_view key = record.key();
  for (std::size_t word = 0; word * 64 <= key.size(); ++word) {
    for (std::uint64_t left = lengths_[word]; left != 0; left &= left - 1) {
      const std::size_t length = word * 64 + std::countr_zero(left);
      if (length > key.size()) return false;
      const std::uint64_t prefix_hash = hash_of(key.substr(0, length));
      const Slot& slot = slots_[locate(prefix_hash)];
      // The hash is compared again because `locate` may have returned an empty slot, which a writer
      // has since given to another rule.
      if (era_of(record.sequence()) < slot.era && slot.prefix_hash == prefix_hash) return true;
    }
  }
  return false;
}

bool PrefixRules::Generation::has_room_for(std::string_view prefix) const {
  return count_ < list_.size() || slots_[locate(hash_of(prefix))].era != 0;
}

std::size_t PrefixRules::Generation::store(std::string_view prefix, Era era) {
  const std::uint64_t prefix_hash = hash_of(prefix);
  const Slot& slot = slots_[locate(prefix_hash)];
  const std::size_t place = slot.era != 0 ? slot.place_in_list : count_++;
  PrefixRule& rule = list_[place];
  // Both words are in one cache line, so the second store commits the rule.
  rule.prefix_hash = prefix_hash;
  rule.era_and_length.store(era << PrefixRule::kLengthBits | prefix.size(), prefix_hash);
  pool_.persistence().flush_and_fence(FlushKind::root, &rule, sizeof(rule));
  return place;
}

void PrefixRules::Generation::clear() {
  for (std::atomic<std::uint64_t>& word : lengths_) word = 0;
  for (Slot& slot : slots_) slot.era = 0;
  for (PrefixRule& rule : list_) rule.era_and_length = 0;
  // The cleared list is flushed and fenced before it is reused. Otherwise a crash could leave a new
  // rule's hash beside an old rule's era.
  pool_.persistence().flush_and_fence(FlushKind::root, list_.data(), sizeof(list_));
  count_ = 0;
}

Era PrefixRules::Generation::newest_era() const {
  Era newest = 0;
  for (const Slot& slot : slots_) newest = std::max(newest, slot.era.load());
  return newest;
}

std::uint64_t PrefixRules::Generation::hash_of(std::string_view prefix) const {
  return hash_bytes(prefix.data(), prefix.size(), pool_.identity().hash_seed);
}

std::size_t PrefixRules::Generation::locate(std::uint64_t prefix_hash) const {
  // At least half of the slots are empty, so this ends.
  for (std::size_t slot = prefix_hash % kSlots;; slot = (slot + 1) % kSlots) {
    if (slots_[slot].era == 0 || slots_[slot].prefix_hash == prefix_hash) return slot;
  }
}

void PrefixRules::Generation::publish(std::size_t place_in_list) {
  const std::uint64_t prefix_hash = list_[place_in_list].prefix_hash;
  const std::uint64_t word = list_[place_in_list].era_and_length.load(prefix_hash);
  const Era era = word >> PrefixRule::kLengthBits;
  const std::size_t length = word % (1U << PrefixRule::kLengthBits);
  Slot& slot = slots_[locate(prefix_hash)];
  if (slot.era > era) return;
  lengths_[length / 64] |= std::uint64_t{1} << length % 64;
  slot.place_in_list = place_in_list;
  slot.prefix_hash = prefix_hash;
  // The era is stored last, because this store hides all keys with the prefix at once.
  slot.era = era;
}

PrefixRules::PrefixRules(const Pool& pool, Eras& eras, KeyLocks& locks, GroupCommit& group_commit,
                         const ChangeListenerSlot& listener)
    : eras_(eras),
      locks_(locks),
      group_commit_(group_commit),
      listener_(listener),
      generations_{{{pool, pool.root().prefix_rules[0]}, {pool, pool.root().prefix_rules[1]}}} {
  newest_era_ = std::max(generations_[0].newest_era(), generations_[1].newest_era());
}

bool PrefixRules::add(std::string_view prefix) {
  CHECK(!prefix.empty() && prefix.size() <= kMaxKeyBytes);
  const std::scoped_lock lock(writer_mutex_);
  if (!generations_[young_].has_room_for(prefix)) return false;
  // Each write falls wholly before or after the rule, and so does each copy by the cleaner.
  const KeyLocks::GuardAll writers(locks_);
  const std::optional<Era> era = eras_.advance();
  if (!era) return false;
  newest_era_ = *era;
  const std::size_t place = generations_[young_].store(prefix, *era);
  group_commit_.note_rule();
  generations_[young_].publish(place);
  if (ChangeListener* listener = listener_) listener->note_flush_prefix(prefix);
  return true;
}

void PrefixRules::age() {
  const std::scoped_lock lock(writer_mutex_);
  if (generations_[1 - young_].count() == 0) young_ = 1 - young_;
}

void PrefixRules::drop_old_rules() {
  generations_[1 - young_].clear();
  const std::scoped_lock lock(writer_mutex_);
  if (count() == 0) newest_era_ = 0;
}

}  // namespace stillcached
