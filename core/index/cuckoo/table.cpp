#include "core/index/cuckoo/table.h"

#include <algorithm>
#include <bit>

namespace stillcached::cuckoo {

Table::Lock::Lock(Table& table, std::size_t one, std::size_t other)
    : lower_(std::min(&table.stripe(one), &table.stripe(other))),
      upper_(std::max(&table.stripe(one), &table.stripe(other))) {
  const auto take = [](std::atomic<std::uint32_t>& stripe) {
    for (Backoff backoff; (stripe.fetch_or(kLocked) & kLocked) != 0;) {
      while ((stripe & kLocked) != 0) backoff.pause();
    }
  };
  take(*lower_);
  if (upper_ != lower_) take(*upper_);
}

Table::Lock::~Lock() {
  // Only the holder changes a locked word. Release: publishes what was done under the lock.
  const auto give_back = [](std::atomic<std::uint32_t>& stripe) {
    stripe.store(stripe - kLocked, std::memory_order_release);
  };
  if (upper_ != lower_) give_back(*upper_);
  give_back(*lower_);
}

Table::Table(std::size_t bucket_count)
    : keys(bucket_count * kSlotsPerLine),
      memory_(bucket_count * sizeof(Bucket), AnonymousMemory::Pages::huge),
      buckets_(memory_.as<Bucket>()),
      bucket_count_(bucket_count),
      reach_(std::min(kMaxReach, std::bit_floor(bucket_count) / 2)) {}

bool Table::move(std::size_t from, int slot, Entry entry) {
  const std::size_t to = other_bucket(from, entry);
  const Lock lock(*this, from, to);
  const SlotSet vacant = bucket(to).vacant();
  if (next() != nullptr || bucket(from).load(slot) != entry || vacant.empty()) return false;
  bucket(to).store(vacant.first(), entry.in_other_bucket());
  std::atomic<std::uint32_t>& version = stripe(entry.is_in_second() ? to : from);
  // Release: whoever sees the new version sees the copy.
  version.store(version + kOneVersion, std::memory_order_release);
  bucket(from).store(slot, Entry());
  return true;
}

void Table::collect(std::size_t from, std::size_t to, std::vector<Reference>& references) const {
  // For each first bucket that still has to be collected, its version before the search. A bucket
  // is done once its version is the same after a search.
  std::vector<std::optional<std::uint32_t>> owed(to - from, 0);
  const auto is_owed = [](const auto& version_before) { return version_before.has_value(); };
  while (std::ranges::any_of(owed, is_owed)) {
    for (std::size_t first = from; first < to; ++first) {
      if (owed[first - from]) owed[first - from] = version(first);
    }
    for (std::size_t step = 0; step < std::min(to - from + reach_, bucket_count_); ++step) {
      const std::size_t number = wrap(from + step);
      for (int slot = 0; slot < kSlotsPerLine; ++slot) {
        const Entry entry = bucket(number).load(slot);
        const std::size_t first = entry.is_in_second() ? other_bucket(number, entry) : number;
        if (!entry.is_empty() && first >= from && first < to && owed[first - from]) {
          references.push_back(entry.reference());
        }
      }
    }
    for (std::size_t first = from; first < to; ++first) {
      if (owed[first - from] == version(first)) owed[first - from].reset();
    }
  }
}

}  // namespace stillcached::cuckoo
