#include "core/index/dlht/table.h"

#include <algorithm>
#include <utility>

namespace stillcached::dlht {

bool Slot::swap_if(Contents expected, Contents desired) {
  // std::atomic has no lock-free type of this width whose halves can also be read on their own.
  __extension__ using Pair = unsigned __int128;
  return __sync_bool_compare_and_swap(reinterpret_cast<Pair*>(this), std::bit_cast<Pair>(expected),
                                      std::bit_cast<Pair>(desired));
}

Table::Table(std::size_t bin_count, const Table* predecessor)
    : keys(slots_for(bin_count)),
      bin_count_(bin_count),
      hash_shift_(64 - std::countr_zero(bin_count)),
      // Extra link buckets are set aside for transfers. When a bin with three link buckets is
      // divided in two, the halves need at most four. Unused ones are never touched, so they take
      // no memory.
      memory_(bytes_for(bin_count) + sizeof(LinkBucket) +
                  (predecessor == nullptr ? 0
                                          : 2 * sizeof(LinkBucket) *
                                                std::max<std::size_t>(predecessor->links_used_,
                                                                      predecessor->link_quota())),
              AnonymousMemory::Pages::huge),
      bins_(memory_.as<Bin>()),
      links_(memory_.as<LinkBucket>() + bin_count) {}

bool Table::chain(Bin& bin, unsigned number) {
  const std::uint32_t count = link_of(number) + 1;
  std::uint32_t used = links_used_;
  do {
    if (used + count > link_quota()) return false;
  } while (!links_used_.compare_exchange_weak(used, used + count));
  // If another insert has chained the same bucket meanwhile, these stay unused.
  std::uint32_t none = 0;
  bin.links[link_of(number)].compare_exchange_strong(none, used + 1);
  return true;
}

bool Table::has_links_to_win_back() const {
  const std::size_t sampled = std::min<std::size_t>(bin_count_, 1024);
  std::size_t needed = 0;
  for (std::size_t sample = 0; sample < sampled; ++sample) {
    const Header header = bin(sample * (bin_count_ / sampled)).load_header();
    const unsigned count = std::popcount(header.valid_slots());
    if (count > kPrimarySlots) needed += 1 + 2 * link_of(count - 1);
  }
  return needed * kBinsPerLink < sampled * 3 / 4;
}

void Table::append(Slot::Contents contents) {
  Bin& bin = bin_of(contents.hash);
  const unsigned number = bin.load_header().first_free_slot();
  if (!is_chained(bin, number)) {
    bin.links[link_of(number)] = links_used_.fetch_add(link_of(number) + 1) + 1;
  }
  slot(bin, number).fill(contents);
  // Relaxed: the release store to the old bin's header publishes this.
  bin.header.store(Header::with_first_valid(number + 1), std::memory_order_relaxed);
  keys.add(contents.hash);
}

unsigned Table::transfer(std::size_t bin_number) {
  Bin& source = bin(bin_number);
  Header header = source.load_header();
  do {
    if (header.state() != Header::State::open) return 0;
  } while (!source.header.compare_exchange_weak(header, header.with_next_state()));

  // From here on, the header CAS of any insert or erase in this bin fails. A replace changes only
  // its slot, so each slot's hash is overwritten to make that fail too.
  unsigned moved = 0;
  for (unsigned rest = header.valid_slots(); rest != 0; rest &= rest - 1, ++moved) {
    Slot& old = slot(source, std::countr_zero(rest));
    Slot::Contents contents{};
    do {
      contents = {old.load_reference(), old.load_hash()};
    } while (!old.swap_if(contents, {contents.reference, transfer_key(contents.hash)}));
    next()->append(contents);
  }
  // Release: a thread that sees the bin as transferred finds its keys in the successor.
  source.header.store(header.with_next_state().with_next_state(), std::memory_order_release);
  return moved;
}

void Table::collect(std::size_t bin_number, std::vector<Reference>& references) const {
  Bin& source = bin(bin_number);
  const std::size_t known = references.size();
  for (Header header = source.load_header(); header.state() != Header::State::transferred;) {
    for (unsigned rest = header.valid_slots(); rest != 0; rest &= rest - 1) {
      references.push_back(slot(source, std::countr_zero(rest)).load_reference());
    }
    const Header before = std::exchange(header, source.load_header());
    if (header == before) return;
    references.resize(known);
  }
  const std::size_t factor = next()->bin_count() / bin_count();
  for (std::size_t part = 0; part < factor; ++part) {
    next()->collect(bin_number * factor + part, references);
  }
}

}  // namespace stillcached::dlht
