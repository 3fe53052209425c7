#include "server/net/wait_queues.h"

#include <utility>

#include <boost/asio/post.hpp>

namespace stillcached {

NotifiedQueue::NotifiedQueue(boost::asio::io_context& io, Condition is_over, WakeFunction wake)
    : io_(io), is_over_(std::move(is_over)), wake_(std::move(wake)) {}

void NotifiedQueue::add(Connection& connection) {
  waiting_.push_back(connection);
  wants_notification_ = true;
  // The wait may have ended before the flag was set, and then no notification will come.
  if (is_over_(connection)) notify();
}

void NotifiedQueue::notify() {
  if (wants_notification_.exchange(false)) {
    boost::asio::post(io_, [this] { wake_those_that_may_go_on(); });
  }
}

void NotifiedQueue::wake_those_that_may_go_on() {
  // Set before the conditions are read, so that a wait which ends just after that is announced.
  wants_notification_ = true;
  for (auto next = waiting_.begin(); next != waiting_.end();) {
    Connection& connection = *next++;
    if (is_over_(connection)) wake_(connection);
  }
  if (waiting_.empty()) wants_notification_ = false;
}

PolledQueue::PolledQueue(boost::asio::io_context& io, std::chrono::microseconds interval,
                         WakeFunction wake)
    : interval_(interval), wake_(std::move(wake)), timer_(io) {}

void PolledQueue::add(Connection& connection) {
  waiting_.push_back(connection);
  if (std::exchange(is_timer_set_, true)) return;
  timer_.expires_after(interval_);
  timer_.async_wait([this](boost::system::error_code) {
    is_timer_set_ = false;
    while (!waiting_.empty()) wake_(waiting_.front());
  });
}

void PolledQueue::put_first_in(ConnectionQueue& ready) {
  for (Connection& connection : waiting_) connection.wait = Wait::none;
  ready.splice(ready.begin(), waiting_);
}

}  // namespace stillcached
