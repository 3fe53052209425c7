/// Writes the replies of the commands that list keys (cachedump, metadump and mgdump), one key at a
/// time. TextEncoder writes the line that ends the listing.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "protocol/byte_buffer.h"
#include "protocol/request.h"

namespace stillcached::protocol {

struct ListedKey {
  std::string_view key;
  std::uint32_t expiry = 0;  ///< a Unix time, or zero for never
  std::uint32_t last_access = 0;
  std::uint32_t client_flags = 0;
  std::uint64_t cas = 0;
  bool was_read = false;
  std::size_t value_bytes = 0;
  std::size_t stored_bytes = 0;
};

void begin_listing(Mode format, ByteBuffer& output);
void list_key(Mode format, const ListedKey& item, ByteBuffer& output);

}  // namespace stillcached::protocol
