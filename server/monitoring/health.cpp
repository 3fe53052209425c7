#include "server/monitoring/health.h"

#include <algorithm>

namespace stillcached {

Health::Serving Health::begin_serving(const Statistics& statistics, const Store& store) {
  const std::scoped_lock lock(mutex_);
  statistics_ = &statistics;
  store_ = &store;
  has_served_ = true;
  return Serving(this);
}

void Health::Withdrawal::operator()(Health* health) const {
  const std::scoped_lock lock(health->mutex_);
  health->statistics_ = nullptr;
  health->store_ = nullptr;
}

std::optional<std::string_view> Health::trouble() const {
  const std::scoped_lock lock(mutex_);
  if (store_ == nullptr) return has_served_ ? "stopping" : "opening the pool";
  if (store_->is_rebuilding_index()) return "rebuilding the index";
  if (oldest_heartbeat() + kStuckAfter < Time::clock::now()) return "a worker is stuck";
  return std::nullopt;
}

bool Health::is_alive() const {
  const std::scoped_lock lock(mutex_);
  return store_ == nullptr || store_->do_sessions_wait_for_rebuild() ||
         oldest_heartbeat() + kDeadAfter >= Time::clock::now();
}

bool Health::has_been_alive_since(Time time) const {
  const std::scoped_lock lock(mutex_);
  return oldest_heartbeat() >= time ||
         (store_ != nullptr && store_->do_sessions_wait_for_rebuild());
}

std::optional<Totals> Health::totals() const {
  const std::scoped_lock lock(mutex_);
  return statistics_ != nullptr ? statistics_->totals() : std::nullopt;
}

Health::Time Health::oldest_heartbeat() const {
  Time oldest = Time::max();
  for (const WorkerCounters& worker : monitor_.workers) {
    oldest = std::min(oldest, worker.last_heartbeat.load());
  }
  return oldest;
}

}  // namespace stillcached
