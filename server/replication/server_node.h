#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <random>

#include <boost/asio/io_context.hpp>

#include "server/commands/replication_port.h"
#include "server/replication/coordination/coordinator.h"
#include "server/replication/dial.h"
#include "server/replication/etcd/client.h"
#include "server/replication/link.h"

namespace stillcached::replication {

/// The Node of a real server: it carries out a coordinator's decisions with the store, the gate,
/// the links and etcd, and brings it their events. Only the thread that runs `io` uses it, except
/// where a function says otherwise.
class ServerNode final : public Node {
 public:
  /// Has the coordinator handle one event.
  using Event = std::function<void(Coordinator&, Instant now)>;

  static constexpr std::size_t kMostLinks = 16;

  struct Parts {
    const Options& options;
    Store& store;
    ChangeStream& stream;
    ClientGate& gate;
    DialSettings dial_settings;
  };

  /// `deliver` is called from `io`. Throws UsageError if the settings for etcd cannot be used.
  ServerNode(boost::asio::io_context& io, const Parts& parts,
             std::function<void(const Event&)> deliver);
  ~ServerNode() override;

  void accept(NewConnection connection, std::shared_ptr<const Login> login);
  PromotionId add_promotion(std::shared_ptr<Promotion> promotion);
  void close_links();
  /// Notes in the pool how far it has got, for PoolAtStart::position.
  void record_position();

  // These are thread-safe.
  std::size_t link_count() const { return link_count_; }
  const LinkCounters& counters() const { return counters_; }
  /// Of the last change that this node has made or applied.
  Position position() const { return is_in_term_ ? parts_.stream.position() : applied_.load(); }

  void store(const GroupRecord& record) override { parts_.store.store_group_record(record); }
  bool has_items() override;
  std::uint64_t next_cas_id() override { return parts_.store.next_cas_id(); }
  std::uint64_t random_number() override { return std::uint64_t{random_()} << 32 | random_(); }

  void serve(const Service& service) override { parts_.gate.serve(service); }
  void begin_term(std::uint64_t term, std::uint64_t least_cas_id) override;
  void end_term() override;
  void answer_promotion(PromotionId id, std::string_view refusal) override;

  LinkId connect(const std::string& address) override;
  void send(LinkId link, std::string_view message) override;
  void disconnect(LinkId link) override;
  void allow_copy(LinkId link) override;
  void begin_copy(LinkId link, std::uint64_t term) override;
  Position stream_position() override { return parts_.stream.position(); }
  Position applied_position(LinkId link) override;

  void ask_etcd(etcd::RequestId id, const etcd::Request& request,
                std::chrono::milliseconds timeout) override;
  void notice(std::string_view message) override;
  void warn(std::string_view message) override;

 private:
  LinkId add_link(NewConnection connection, std::shared_ptr<const Login> login,
                  std::string address);
  /// Thread-safe. The event is dropped if the link has been disconnected by then.
  void post(LinkId link, Event event);

  boost::asio::io_context& io_;
  const Parts parts_;
  const std::function<void(const Event&)> deliver_;
  std::optional<etcd::Client> etcd_;
  std::random_device random_;
  LinkCounters counters_;

  std::atomic<bool> is_in_term_{false};
  std::atomic<Position> applied_;
  std::map<PromotionId, std::shared_ptr<Promotion>> promotions_;
  PromotionId last_promotion_ = 0;

  LinkId last_link_ = 0;
  LinkId link_to_primary_ = 0;
  std::atomic<std::size_t> link_count_{0};
  /// A link is null if its thread could not be started.
  std::map<LinkId, std::unique_ptr<Link>> links_;
};

}  // namespace stillcached::replication
