#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "client/base/files.h"
#include "client/session/session.h"

namespace stillcached::client {

/// A server's keys, which wait in a scratch file and not in memory.
///
/// Nothing is done with them until all are listed. While memcached waits for the reader of a
/// listing, it holds a lock that requests need: a slow pipe would stall its other clients, and a
/// request from the lister itself could wait for ever.
class KeyList {
 public:
  static constexpr std::size_t kKeysPerBatch = 4096;

  struct Batch {
    std::vector<std::string> keys;
    std::vector<Expiry> expiries;  ///< absolute
  };

  /// Lists those that start with `prefix`, and tells `on_progress` how many it has so far.
  KeyList(
      Session& session, std::string_view prefix,
      const std::function<void(std::uint64_t)>& on_progress = [](std::uint64_t) {});

  std::uint64_t size() const { return size_; }

  /// Empty once all are taken.
  Batch take_batch();

 private:
  Descriptor file_ = create_temporary_file();
  InputFile input_;
  std::uint64_t size_ = 0;
};

}  // namespace stillcached::client
