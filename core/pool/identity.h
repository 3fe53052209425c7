/// Finds and verifies a pool's identity, and thereby its root, by searching the pool's bytes. That
/// works even if libpmemobj's part of the file is damaged.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "core/pool/format.h"

namespace stillcached {

std::uint64_t checksum_of(const PoolIdentity& identity);

/// The checksum of what libpmemobj keeps between its header, which it checks itself, and our root.
std::uint64_t container_checksum(std::span<const std::byte> before_the_root);

/// Returns either copy of the identity, if its checksum is right and its fields are consistent.
/// `bytes` may be shorter than the pool that the identity describes. Throws if the pool is of a
/// later format.
std::optional<PoolIdentity> find_identity(std::span<const std::byte> bytes);

}  // namespace stillcached
