/// How a pool sits inside libpmemobj. Private to this folder.
#pragma once

#include <libpmemobj.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <stdexcept>

namespace stillcached {

inline constexpr const char* kLayoutName = "stillcached";

/// libpmemobj's root object. Its objects are not aligned, so this says where in one of them the
/// metadata starts.
struct Anchor {
  std::uint64_t metadata_offset;
  std::uint64_t metadata_bytes;
  std::uint64_t file_bytes;
};
static_assert(sizeof(Anchor) == 24);

struct ClosePmemobj {
  void operator()(PMEMobjpool* pool) const { pmemobj_close(pool); }
};
using PmemobjHandle = std::unique_ptr<PMEMobjpool, ClosePmemobj>;

inline Anchor& anchor_of(PMEMobjpool* pool) {
  void* root = pmemobj_direct(pmemobj_root(pool, sizeof(Anchor)));
  if (root == nullptr) throw std::runtime_error(pmemobj_errormsg());
  return *static_cast<Anchor*>(root);
}

/// A pool's handle is the address of its mapping.
inline std::span<std::byte> mapping_of(PMEMobjpool* pool, std::size_t file_bytes) {
  return {reinterpret_cast<std::byte*>(pool), file_bytes};
}

}  // namespace stillcached
