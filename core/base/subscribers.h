#pragma once

#include <functional>
#include <list>
#include <mutex>
#include <utility>

namespace stillcached {

/// The functions to call after each occurrence of some event. Thread-safe.
class Subscribers {
 public:
  /// Keeps a function in the list until it is destroyed.
  class Subscription {
   public:
    Subscription(Subscribers& subscribers, std::function<void()> notify)
        : subscribers_(subscribers) {
      const std::scoped_lock lock(subscribers_.mutex_);
      place_ = subscribers_.functions_.insert(subscribers_.functions_.end(), std::move(notify));
    }
    Subscription(const Subscription&) = delete;
    Subscription& operator=(const Subscription&) = delete;
    ~Subscription() {
      const std::scoped_lock lock(subscribers_.mutex_);
      subscribers_.functions_.erase(place_);
    }

   private:
    Subscribers& subscribers_;
    std::list<std::function<void()>>::iterator place_;
  };

  /// Calls each function, on this thread.
  void notify_all() {
    const std::scoped_lock lock(mutex_);
    for (const std::function<void()>& notify : functions_) notify();
  }

 private:
  std::mutex mutex_;
  std::list<std::function<void()>> functions_;
};

}  // namespace stillcached
