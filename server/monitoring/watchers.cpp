#include "server/monitoring/watchers.h"

#include <chrono>
#include <utility>

#include <fmt/core.h>

namespace stillcached {

Watchers::Subscription Watchers::subscribe(std::uint64_t events) {
  const std::scoped_lock lock(mutex_);
  if (queues_.size() == kMaxWatchers) return {};
  Queue& queue = queues_.emplace_back();
  queue.events = events;
  wanted_ |= events;
  return {&queue, Remover{this}};
}

void Watchers::Remover::operator()(Queue* queue) const {
  const std::scoped_lock lock(watchers->mutex_);
  watchers->queues_.remove_if([queue](const Queue& other) { return &other == queue; });
  std::uint64_t wanted = 0;
  for (const Queue& other : watchers->queues_) wanted |= other.events;
  watchers->wanted_ = wanted;
}

void Watchers::drain(const Subscription& subscription, protocol::ByteBuffer& output) {
  const std::scoped_lock lock(mutex_);
  if (subscription->skipped > 0) {
    subscription->lines += fmt::format("skipped={}\n", std::exchange(subscription->skipped, 0));
  }
  if (subscription->lines.empty()) return;
  output.append(subscription->lines);
  subscription->lines.clear();
}

void Watchers::publish(protocol::Event event, std::string_view fields) {
  using std::chrono::microseconds;
  const auto time =
      duration_cast<microseconds>(std::chrono::system_clock::now().time_since_epoch());
  const std::scoped_lock lock(mutex_);
  const std::string line = fmt::format("ts={}.{:06} gid={} {}\n", time.count() / std::micro::den,
                                       time.count() % std::micro::den, ++serial_, fields);
  for (Queue& queue : queues_) {
    if ((queue.events & bit_of(event)) == 0) continue;
    if (queue.skipped == 0 && queue.lines.size() + line.size() <= queue_bytes_) {
      queue.lines += line;
      lines_queued_.add();
    } else {
      ++queue.skipped;
      lines_skipped_.add();
    }
  }
}

std::size_t Watchers::count() const {
  const std::scoped_lock lock(mutex_);
  return queues_.size();
}

}  // namespace stillcached
