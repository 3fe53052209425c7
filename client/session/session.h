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

/// The most that either server can be told to take.
inline constexpr std::size_t kMaxValueBytes = std::size_t{1} << 30;
/// Of one reply to `stats`.
inline constexpr std::size_t kMaxStatisticsBytes = std::size_t{64} << 20;

/// As the protocol has it: 0 is never, up to kMaxRelativeExpiry counts from now, and anything above
/// is a Unix time.
using Expiry = std::uint32_t;
inline constexpr Expiry kMaxRelativeExpiry = 30 * 24 * 60 * 60;
/// In January 2038. memcached takes a later date for one in the past.
inline constexpr Expiry kLatestPortableExpiry = 0x7fff'ffff;

struct Item {
  std::string key;
  std::string value;
  std::uint32_t flags = 0;
  Expiry expiry = 0;
};

enum class StoreMode { set, add };

struct StoreResult {
  bool is_stored = false;
  /// The server's reason, safe to show. Empty if the item is stored, or an `add` has met its key.
  std::string error = {};
};

/// An item as a server holds it.
struct ItemInfo {
  std::string_view value;
  std::uint32_t flags = 0;
  std::optional<std::int64_t> seconds_left;
  /// It was invalidated, or only holds the place of a value that some client is working out.
  bool is_stale_or_placeholder = false;
};

using Statistics = std::vector<protocol::Statistic>;

/// A connection that is logged in. A key is any 1 to 250 bytes, and a span of them one pipeline.
///
/// A miss is a return value. Anything else throws a std::runtime_error of one line, after which the
/// session is out of step and must not be used.
class Session {
 public:
  using KeyVisitor = std::function<void(std::string_view key, Expiry absolute_expiry)>;
  using ItemVisitor = std::function<void(std::size_t key_index, const ItemInfo&)>;

  virtual ~Session() = default;

  /// The view is good until the next call.
  virtual std::optional<std::string_view> get(std::string_view key) = 0;
  virtual std::vector<StoreResult> store(std::span<const Item> items, StoreMode mode) = 0;
  /// Returns how many were there.
  virtual std::size_t remove(std::span<const std::string> keys) = 0;
  /// Returns the new number.
  virtual std::optional<std::uint64_t> change_counter(std::string_view key, std::uint64_t delta,
                                                      bool is_increment) = 0;
  virtual bool touch(std::string_view key, Expiry expiry) = 0;
  virtual void flush_all() = 0;
  /// `group` is a printable word, or empty.
  virtual Statistics stats(std::string_view group) = 0;

  /// False if the server has no such command.
  virtual bool flush_prefix(std::string_view prefix) = 0;
  /// `visit` must not dawdle: memcached holds a lock of its hash table while it waits to write.
  virtual void list_keys(const KeyVisitor& visit) = 0;
  /// Visits those that are there, and does not mark them as read. Requires `can_name`.
  virtual void inspect(std::span<const std::string> keys, bool wants_values,
                       const ItemVisitor& visit) = 0;
  /// False for a key with a blank or a line end that is too long for this server's base64.
  virtual bool supports_key(std::string_view key) = 0;

  Channel& channel() { return channel_; }

 protected:
  explicit Session(const Endpoint& server) : channel_(server) {}

 private:
  Channel channel_;
};

}  // namespace stillcached::client
