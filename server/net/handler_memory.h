#pragma once

#include <array>
#include <cstddef>

#include "core/base/check.h"

namespace stillcached {

/// Room for one asynchronous operation at a time, which Asio would otherwise allocate.
struct alignas(std::max_align_t) HandlerMemory {
  std::array<std::byte, 192> bytes;
};

template <typename T>
struct HandlerAllocator {
  using value_type = T;

  explicit HandlerAllocator(HandlerMemory& room) : memory(&room) {}
  template <typename Other>
  explicit HandlerAllocator(const HandlerAllocator<Other>& other) : memory(other.memory) {}

  T* allocate(std::size_t count) const {
    static_assert(sizeof(T) <= sizeof(HandlerMemory));
    CHECK(count == 1);
    return reinterpret_cast<T*>(memory);
  }
  void deallocate(T* /*operation*/, std::size_t /*count*/) const {}

  bool operator==(const HandlerAllocator&) const = default;

  HandlerMemory* memory;
};

}  // namespace stillcached
