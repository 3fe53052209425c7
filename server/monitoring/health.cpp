#include "server/monitoring/health.h"

#include <algorithm>

namespace stillcached {

Health::Serving Health::begin_serving(const Statistics& statistics, const IndexHealth& index) {
  const std::scoped_lock lock(mutex_);
  statistics_ = &statistics;
  index_ = &index;
  has_served_ = true;
  return Serving(this);
}

void Health::Withdrawal::operator()(Health* health) const {
  const std::scoped_lock lock(health->mutex_);
  health->statistics_ = nullptr;
  health->index_ = nullptr;
}

std::optional<std::string_view> Health::trouble() const {
  const std::scoped_lock lock(mutex_);
  if (index_ == nullptr) return has_served_ ? "stopping" : "opening the pool";
  if (index_->is_being_rebuilt()) return "rebuilding the index";
  if (oldest_heartbeat() + kStuckAfter < Time::clock::now()) return "a worker is stuck";
  return std::nullopt;
}

bool Health::has_been_alive_since(Time time) const {
  const std::scoped_lock lock(mutex_);
  return oldest_heartbeat() >= time || (index_ != nullptr && index_->is_rebuilder_alone());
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
