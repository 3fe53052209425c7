#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <random>
#include <tuple>
#include <utility>
#include <vector>

#include "server/replication/coordination/timing.h"

namespace stillcached::replication::simulation {

using namespace std::chrono_literals;

/// The simulation's true time, its events and its only source of chance. An event may itself call
/// `run_for`, which is how a process is paused in the middle of a call.
class EventLoop {
 public:
  using Event = std::function<void()>;

  explicit EventLoop(std::uint64_t seed) : random_(seed) {}

  Duration now() const { return now_; }

  void after(Duration delay, Event event) {
    if (free_slots_.empty()) {
      free_slots_.push_back(events_.size());
      events_.emplace_back();
    }
    events_[free_slots_.back()] = std::move(event);
    queue_.emplace_back(now_ + delay, ++count_, free_slots_.back());
    free_slots_.pop_back();
    std::ranges::push_heap(queue_, std::greater());
  }

  void run_for(Duration time) {
    const Duration end = now_ + time;
    while (!queue_.empty() && std::get<0>(queue_.front()) <= end) {
      std::ranges::pop_heap(queue_, std::greater());
      const auto [due, order, slot] = queue_.back();
      queue_.pop_back();
      now_ = std::max(now_, due);
      const Event event = std::move(events_[slot]);
      free_slots_.push_back(slot);
      event();
    }
    now_ = std::max(now_, end);
  }

  std::uint64_t random() { return random_(); }
  std::uint64_t below(std::uint64_t limit) { return random_() % limit; }
  bool chance(unsigned percent) { return percent != 0 && below(100) < percent; }
  Duration between(Duration least, Duration most) {
    return least + Duration(below((most - least).count() + 1));
  }

 private:
  Duration now_{};
  std::uint64_t count_ = 0;
  std::vector<std::tuple<Duration, std::uint64_t, std::size_t>> queue_;  ///< a heap
  std::vector<Event> events_;
  std::vector<std::size_t> free_slots_;
  std::mt19937_64 random_;
};

}  // namespace stillcached::replication::simulation
