#pragma once

#include "client/session/session.h"
#include "protocol/binary/packet.h"

namespace stillcached::client {

/// A session in the binary protocol. It is used only if the server refuses the text protocol, as it
/// does under -S. This protocol can neither list keys nor report an expiry, so `list_keys` and
/// `inspect` throw.
class BinarySession final : public Session {
 public:
  explicit BinarySession(const Endpoint& server);

  bool speaks_text() const override { return false; }
  void ping() override;
  void get(std::span<const std::string> keys, bool wants_cas, const HitVisitor& visit) override;
  std::vector<bool> exist(std::span<const std::string> keys) override { return exist_by_get(keys); }
  std::optional<ItemDetails> describe(const std::string& key) override;
  std::vector<StoreResult> store(std::span<const Item> items, StoreMode mode) override;
  std::vector<bool> remove(std::span<const std::string> keys) override;
  std::optional<std::uint64_t> change_counter(std::string_view key, std::uint64_t delta,
                                              bool is_increment) override;
  bool touch(std::string_view key, Expiry expiry) override;
  void flush_all() override;
  Statistics stats(std::string_view group) override;
  std::optional<std::string> promote(bool is_forced) override;
  bool flush_prefix(std::string_view /*prefix*/) override { return false; }
  void list_keys(const KeyVisitor& visit) override;
  void inspect(std::span<const std::string> keys, bool wants_values,
               const ItemVisitor& visit) override;
  bool supports_key(std::string_view /*key*/) override { return true; }

 private:
  enum class Status : std::uint16_t { ok, not_found, exists };

  struct Reply {
    Status status;
    std::uint64_t cas;
    std::string_view extras;
    std::string_view key;
    std::string_view value;  ///< or the text of an error
  };

  void send(protocol::binary::Opcode opcode, std::string_view key = {},
            std::string_view extras = {}, std::string_view value = {}, std::uint64_t cas = 0);
  Reply read_reply();
  void read_success();
  /// Returns nothing on a miss, and throws on any other error.
  std::optional<Reply> read_hit();
};

}  // namespace stillcached::client
