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

/// Lists a server's keys into a temporary file, and then hands them out in batches. `keys`, `dump`
/// and `flush PREFIX` use it, so that their memory does not grow with the number of keys.
///
/// The whole listing is read before any key is used. While memcached waits for a client to read a
/// listing, it holds a lock that requests need. A slow pipe would therefore stall its other
/// clients, and a request from this client could deadlock.
class KeyList {
 public:
  static constexpr std::size_t kKeysPerBatch = 4096;

  struct Batch {
    std::vector<std::string> keys;
    std::vector<Expiry> expiries;  ///< absolute
  };

  /// Lists the keys that start with `prefix`, and calls `on_progress` now and then with the count
  /// so far.
  KeyList(
      Session& session, std::string_view prefix,
      const std::function<void(std::uint64_t)>& on_progress = [](std::uint64_t) {});

  std::uint64_t size() const { return size_; }

  /// Returns an empty batch once all keys have been taken.
  Batch take_batch();

 private:
  Descriptor file_ = create_temporary_file();
  InputFile input_;
  std::uint64_t size_ = 0;
};

}  // namespace stillcached::client
