#pragma once

#include "core/base/anonymous_memory.h"
#include "core/pool/pool.h"

namespace stillcached {

/// An unnamed pool in DRAM, which ends with the process.
class MemoryPool {
 public:
  explicit MemoryPool(const PoolGeometry& geometry,
                      std::optional<std::uint64_t> hash_seed = std::nullopt);

  const PoolMemory& memory() const { return memory_; }

 private:
  AnonymousMemory mapping_;
  PoolMemory memory_;
};

}  // namespace stillcached
