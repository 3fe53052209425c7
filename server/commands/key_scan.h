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
#include "server/rights/rights.h"

namespace stillcached {

/// The progress of a command that visits every item: a listing of keys, or `stats sizes`. It does a
/// bounded amount of work in each batch, and between batches holds nothing in the store but a
/// cursor into the index. See Batch::scan.
class KeyScan {
 public:
  KeyScan(const protocol::Request& request, bool shows_cas, protocol::ByteBuffer& output);

  /// Does the next part of the scan, and returns whether the scan is complete. A listing is written
  /// to `output`, except for its last line, which the encoder writes. Keys that `rights` may not
  /// read are skipped.
  bool advance(Batch& batch, const Rights& rights, protocol::ByteBuffer& output);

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
