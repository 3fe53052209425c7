#include "core/base/epochs.h"

#include "core/base/check.h"

namespace stillcached {

bool Epochs::has_passed(Ticket ticket) const {
  const std::size_t seat_count = seats_ever_taken_;
  for (std::size_t seat = 0; seat < seat_count; ++seat) {
    const std::uint64_t entered = seats_[seat].entered;
    if (entered != kOutside && entered <= static_cast<std::uint64_t>(ticket)) return false;
  }
  return true;
}

void Epochs::wait_out() {
  const Ticket ticket = take_ticket();
  Backoff backoff;
  while (!has_passed(ticket)) backoff.pause();
}

Epochs::Seat& Epochs::take_seat() {
  for (std::size_t seat = 0; seat < seats_.size(); ++seat) {
    if (seats_[seat].taken.exchange(true)) continue;
    std::size_t known = seats_ever_taken_;
    while (known <= seat && !seats_ever_taken_.compare_exchange_weak(known, seat + 1)) {
    }
    return seats_[seat];
  }
  die("more threads than the epochs have seats for");
}

}  // namespace stillcached
