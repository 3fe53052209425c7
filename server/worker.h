#pragma once

#include <cstddef>
#include <memory>

#include "core/base/file_descriptor.h"
#include "core/store.h"
#include "server/options.h"
#include "server/statistics.h"

namespace stillcached {

/// A thread with an Asio loop, a pipeline, and connections of its own. Destroying it closes them.
class Worker {
 public:
  Worker(std::size_t number, Store& store, Statistics& statistics, const Options& options);
  ~Worker();

  /// Takes over a connected socket that ConnectionCounters::open already counts. Thread-safe.
  void adopt(FileDescriptor socket, int address_family);

 private:
  class Loop;

  std::unique_ptr<Loop> loop_;
};

}  // namespace stillcached
