#pragma once

#include <functional>
#include <mutex>
#include <utility>

#include "server/monitoring/report.h"

namespace stillcached {

/// Where `stats replication` gets its lines, which server/replication provides. Thread-safe.
class ReplicationReport {
 public:
  using Source = std::function<void(Report&)>;

  /// `source` may be empty. It is called inside batches, so it must not wait for one. The former
  /// source is not called after this returns.
  void set_source(Source source) {
    const std::scoped_lock lock(mutex_);
    source_ = std::move(source);
  }

  void add_to(Report& report) const {
    const std::scoped_lock lock(mutex_);
    if (source_) source_(report);
  }

 private:
  mutable std::mutex mutex_;
  Source source_;
};

}  // namespace stillcached
