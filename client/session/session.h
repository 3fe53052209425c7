#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/net/channel.h"
#include "protocol/response.h"

namespace stillcached::client {

/// The largest value that stillcached or memcached can be configured to accept.
inline constexpr std::size_t kMaxValueBytes = std::size_t{1} << 30;
/// The limit on one reply to `stats`.
inline constexpr std::size_t kMaxStatisticsBytes = std::size_t{64} << 20;

/// An expiry time as the protocol encodes it: 0 is never, a number up to kMaxRelativeExpiry is
/// seconds from now, and anything larger is a Unix time.
using Expiry = std::uint32_t;
inline constexpr Expiry kMaxRelativeExpiry = 30 * 24 * 60 * 60;
/// A time in January 2038. memcached treats any later time as being in the past.
inline constexpr Expiry kLatestPortableExpiry = 0x7fff'ffff;

struct Item {
  std::string key;
  std::string value;
  std::uint32_t flags = 0;
  Expiry expiry = 0;
  std::uint64_t expected_cas = 0;  ///< for StoreMode::cas, where it must not be zero
};

enum class StoreMode { set, add, cas };

struct StoreResult {
  bool is_stored = false;
  /// True if a `cas` found no item.
  bool is_missing = false;
  /// Why the server refused the item, safe to show. It is empty if the item was stored, or if the
  /// condition of an `add` or a `cas` did not hold.
  std::string error = {};
};

/// What Session::get reports about an item.
struct Hit {
  std::string_view value;
  std::uint32_t flags = 0;
  std::uint64_t cas = 0;  ///< only if it was asked for
};

/// What Session::describe reports about an item. A field is empty if the server does not tell it.
struct ItemDetails {
  std::uint64_t value_bytes = 0;
  std::uint32_t flags = 0;
  std::uint64_t cas = 0;
  std::optional<std::int64_t> seconds_left = {};   ///< -1: never
  std::optional<std::uint64_t> stored_bytes = {};  ///< with the key and the server's header
  std::optional<std::uint64_t> seconds_idle = {};
  std::optional<bool> was_read = {};
  std::string place = {};  ///< "pool" or "tier", in the server's own bytes
};

/// What Session::inspect reports about an item.
struct ItemInfo {
  std::string_view value;
  std::uint64_t value_bytes = 0;
  std::uint32_t flags = 0;
  std::optional<std::int64_t> seconds_left;
  /// True if a meta command has invalidated the item, or has created it as a placeholder while some
  /// client computes the real value.
  bool is_stale_or_placeholder = false;
};

using Statistics = std::vector<protocol::Statistic>;

/// The server has no such group of statistics. The session can still be used.
class UnknownStatistics : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The operations that commands perform on a server, whichever protocol it speaks. A session is one
/// connection that has logged in. Remote opens either a TextSession or a BinarySession.
///
/// A key is any 1 to 250 bytes, and a span of keys or items is sent as one pipeline. A miss is a
/// return value. Any other failure throws a std::runtime_error of one line. After that, replies may
/// no longer match requests, so the session must be discarded.
class Session {
 public:
  using KeyVisitor = std::function<void(std::string_view key, Expiry absolute_expiry)>;
  using ItemVisitor = std::function<void(std::size_t key_index, const ItemInfo&)>;
  using HitVisitor = std::function<void(std::size_t key_index, const Hit&)>;

  virtual ~Session() = default;

  virtual bool speaks_text() const = 0;

  /// Makes one round trip that touches no item.
  virtual void ping() = 0;
  /// Calls `visit` for each key that exists, in order.
  virtual void get(std::span<const std::string> keys, bool wants_cas, const HitVisitor& visit) = 0;
  /// These two do not count as a read of the item, unless the server offers no other way.
  virtual std::vector<bool> exist(std::span<const std::string> keys) = 0;
  virtual std::optional<ItemDetails> describe(const std::string& key) = 0;
  virtual std::vector<StoreResult> store(std::span<const Item> items, StoreMode mode) = 0;
  /// Returns for each key whether it existed.
  virtual std::vector<bool> remove(std::span<const std::string> keys) = 0;
  /// Increments or decrements a number, and returns its new value.
  virtual std::optional<std::uint64_t> change_counter(std::string_view key, std::uint64_t delta,
                                                      bool is_increment) = 0;
  virtual bool touch(std::string_view key, Expiry expiry) = 0;
  virtual void flush_all() = 0;
  /// `group` is printable words, or empty. The lines of "detail dump" come as the values of
  /// statistics, one or more in each.
  virtual Statistics stats(std::string_view group) = 0;

  /// Asks a replica to become the primary. Returns why it has not, or nothing if it has.
  virtual std::optional<std::string> promote(bool is_forced) = 0;

  /// Returns false if the server has no such command.
  virtual bool flush_prefix(std::string_view prefix) = 0;
  /// `visit` must be quick, because memcached holds a lock on its hash table while it waits for the
  /// client to read.
  virtual void list_keys(const KeyVisitor& visit) = 0;
  /// Calls `visit` for each key that exists, without marking it as recently used. Requires
  /// `supports_key` of each key.
  virtual void inspect(std::span<const std::string> keys, bool wants_values,
                       const ItemVisitor& visit) = 0;
  /// Returns false if the key cannot be sent to this server. A key with a space or a line ending
  /// must be sent in base64, and a server may limit its length or lack that feature.
  virtual bool supports_key(std::string_view key) = 0;

  Channel& channel() { return channel_; }

 protected:
  explicit Session(const Endpoint& server) : channel_(server) {}

  /// Does what `exist` does, by reading the values.
  std::vector<bool> exist_by_get(std::span<const std::string> keys) {
    std::vector<bool> found(keys.size());
    get(keys, /*wants_cas=*/false, [&](std::size_t number, const Hit&) { found[number] = true; });
    return found;
  }

 private:
  Channel channel_;
};

}  // namespace stillcached::client
