/// Finding a pool's root by its own bytes, whatever has become of libpmemobj's.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "core/pool/format.h"

namespace stillcached {

std::uint64_t checksum_of(const PoolIdentity& identity);

/// Of what libpmemobj keeps between its header, which it checks itself, and our root.
std::uint64_t container_checksum(std::span<const std::byte> before_the_root);

/// Either copy of the identity, if its checksum holds and its numbers fit together; `bytes` may
/// be fewer than it speaks of. Throws if the pool is of a later format.
std::optional<PoolIdentity> find_identity(std::span<const std::byte> bytes);

}  // namespace stillcached
