#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "core/batch.h"
#include "protocol/byte_buffer.h"
#include "protocol/request.h"
#include "protocol/response.h"

namespace stillcached {

/// A command that looks at every item: a listing of keys, or `stats sizes`. It does a bounded part
/// in each batch, and between batches holds nothing but a place in the index. See Batch::scan.
class KeyScan {
 public:
  KeyScan(const protocol::Request& request, bool shows_cas, protocol::ByteBuffer& output);

  /// Returns whether it is done. A listing goes to `output`, but for its last line.
  bool advance(Batch& batch, protocol::ByteBuffer& output);

  std::vector<protocol::Statistic> sizes() const;

 private:
  void visit(Batch& batch, const Key& key, const Item& item, protocol::ByteBuffer& output);

  const std::optional<protocol::Mode> format_;
  const bool shows_cas_;
  std::uint64_t keys_left_;
  std::optional<IndexCursor> cursor_ = IndexCursor();
  std::uint64_t index_rebuilds_ = 0;
  std::map<std::size_t, std::uint64_t> items_by_size_;
};

}  // namespace stillcached
