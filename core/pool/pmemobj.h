/// Helpers for libpmemobj, whose file format contains the pool. Private to this folder.
#pragma once

#include <libpmemobj.h>

#include <cstddef>
#include <memory>
#include <span>

namespace stillcached {

inline constexpr const char* kLayoutName = "stillcached";

struct ClosePmemobj {
  void operator()(PMEMobjpool* pool) const { pmemobj_close(pool); }
};
using PmemobjHandle = std::unique_ptr<PMEMobjpool, ClosePmemobj>;

/// A pool's handle is the address of its mapping.
inline std::span<std::byte> mapping_of(PMEMobjpool* pool, std::size_t file_bytes) {
  return {reinterpret_cast<std::byte*>(pool), file_bytes};
}

}  // namespace stillcached
