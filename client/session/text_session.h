#pragma once

#include <chrono>
#include <map>

#include "client/session/session.h"

namespace stillcached::client {

/// A session in the text protocol, which is the one that the client tries first. It uses the
/// classic commands where it can, because proxies support only those. It uses meta commands for
/// `exist`, `describe` and `inspect`, and for keys that must be sent in base64.
class TextSession final : public Session {
 public:
  /// Throws ConnectionClosed if the server does not speak the text protocol.
  explicit TextSession(const Endpoint& server);

  bool speaks_text() const override { return true; }
  void ping() override;
  void get(std::span<const std::string> keys, bool wants_cas, const HitVisitor& visit) override;
  std::vector<bool> exist(std::span<const std::string> keys) override;
  std::optional<ItemDetails> describe(const std::string& key) override;
  std::vector<StoreResult> store(std::span<const Item> items, StoreMode mode) override;
  std::vector<bool> remove(std::span<const std::string> keys) override;
  std::optional<std::uint64_t> change_counter(std::string_view key, std::uint64_t delta,
                                              bool is_increment) override;
  bool touch(std::string_view key, Expiry expiry) override;
  void flush_all() override;
  Statistics stats(std::string_view group) override;
  std::optional<std::string> promote(bool is_forced) override;
  bool flush_prefix(std::string_view prefix) override;
  void list_keys(const KeyVisitor& visit) override;
  void inspect(std::span<const std::string> keys, bool wants_values,
               const ItemVisitor& visit) override;
  bool supports_key(std::string_view key) override;

 private:
  std::optional<Hit> read_classic_hit(bool wants_cas);
  std::optional<Hit> read_meta_hit(bool wants_cas);
  bool probe_base64(std::string_view key);
  bool read_found_status();
  std::string_view read_value(std::string_view length, std::string_view line);

  std::chrono::duration<double> timeout_;
  /// Caches whether the server accepts a key in base64. The index is the encoded length divided by
  /// four.
  std::map<std::size_t, bool> supports_base64_;
  std::string value_;
};

}  // namespace stillcached::client
