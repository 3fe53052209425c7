#pragma once

#include <cstddef>
#include <functional>

#include "core/pool/persistence.h"

namespace stillcached::testing {

/// A flush seam that tells a test of every call, on the calling thread. The test may record the
/// call, copy the pool as a crash would leave it, or hold the thread there.
///
/// Set `observer` only while no other thread uses the pool.
class ObservedPersistence final : public Persistence {
 public:
  struct Call {
    enum class Type { flush, fence, sync };

    Type type;
    FlushKind kind = FlushKind::root;  ///< of a flush
    const void* address = nullptr;
    std::size_t bytes = 0;
  };

  using Persistence::Persistence;

  std::function<void(const Call&)> observer;

 private:
  void flush_lines(FlushKind kind, const void* address, std::size_t bytes) override {
    if (observer) observer({Call::Type::flush, kind, address, bytes});
  }
  void await_lines() override {
    if (observer) observer({Call::Type::fence});
  }
  void sync_range(const void* address, std::size_t bytes) override {
    if (observer) observer({.type = Call::Type::sync, .address = address, .bytes = bytes});
  }
};

}  // namespace stillcached::testing
