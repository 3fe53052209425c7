#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "server/replication/coordination/coordinator.h"
#include "tests/server/coordination/history.h"

namespace stillcached::replication::simulation {

class Cluster;

struct ModelPool {
  GroupRecord record = {};
  Version version = 0;
  Version synced_version = 0;
  std::uint64_t next_cas_id = 1;
  /// What the next start will find.
  bool may_have_lost_writes = false;

  // Only the checks know these.

  bool is_half_copy = false;
  bool has_lost_writes = false;
  bool is_restored = false;
};

/// A machine with a pool, a clock of its own and a server that can be started and stopped. It runs
/// a real Coordinator. model_links.cpp has its links, and model_node.cpp the rest.
class ModelNode final : public Node {
 public:
  /// What happens to the process in the middle of a call of its coordinator.
  struct Interruption {
    unsigned actions_before = 0;
    Duration pause{};  ///< zero: it crashes
    bool do_workers_run = false;
  };

  ModelNode(Cluster& cluster, Settings flags);

  void start();
  void stop();
  void crash();
  /// The machine vanishes, so its peers see no link close. The pool goes back to an earlier
  /// version.
  void cut_power();
  void pause_for(Duration time);
  /// A copy of the pool's file, which may be in use.
  ModelPool back_up() const;
  void promote(bool is_forced = false);
  void reset_links();
  /// Sends `message` on each open link, as if the coordinator had.
  void send_to_all(std::string_view message);

  /// A client's request, if the Service takes one. A write takes `cas_ids` ids.
  void write(std::uint64_t cas_ids = 1);
  void read();

  bool is_running() const { return coordinator_ != nullptr && !has_crashed_; }
  bool serves_as(Service::Kind kind) const;
  const Service& service() const { return service_; }
  Status status() const { return coordinator_->status(clock()); }
  Instant clock() const;
  std::size_t open_links() const { return links_.size(); }
  std::string host() const { return settings.address.substr(0, settings.address.rfind(':')); }
  /// How many lines of its log contain `text`.
  std::size_t lines_with(std::string_view text) const;

  Settings settings;
  ModelPool pool;
  int clock_rate_percent = 100;
  bool is_cut_from_etcd = false;
  bool is_cut_from_nodes = false;
  /// It talks to a stalled leader of etcd, which answers renewals, even of leases that have ended,
  /// to no effect, and cannot answer anything else.
  bool has_stalled_etcd = false;
  /// It receives changes, but applies none.
  bool is_slow = false;
  /// The next transaction is held back here, and its sender gets an error.
  bool holds_next_transaction = false;
  std::optional<etcd::Request> held_transaction;
  std::optional<Interruption> interruption;

  std::vector<std::string> lines;
  std::vector<std::string> promotion_answers;
  std::size_t unanswered_promotions = 0;
  GroupRecord record_before_store;
  std::size_t stores = 0;
  std::size_t terms_begun = 0;
  std::size_t terms_ended = 0;
  std::size_t copies_begun = 0;
  std::size_t connections = 0;
  std::size_t replies = 0;
  Duration longest_hold{};

  void store(const GroupRecord& record) override;
  bool has_items() override { return pool.version != 0 || pool.is_half_copy; }
  std::uint64_t next_cas_id() override { return pool.next_cas_id; }
  std::uint64_t random_number() override;
  void serve(const Service& service) override;
  void begin_term(std::uint64_t term, std::uint64_t least_cas_id) override;
  void end_term() override;
  void answer_promotion(PromotionId id, std::string_view refusal) override;
  LinkId connect(const std::string& address) override;
  void send(LinkId link, std::string_view message) override;
  void disconnect(LinkId link) override;
  void allow_copy(LinkId link) override;
  void begin_copy(LinkId link, std::uint64_t term) override;
  Position stream_position() override;
  Position applied_position(LinkId link) override;
  void ask_etcd(etcd::RequestId id, const etcd::Request& request, Duration timeout) override;
  void notice(std::string_view message) override;
  void warn(std::string_view message) override { notice(message); }

 private:
  struct Packet {
    enum class Kind { open, opened, message, copy_request, changes, applied, close };

    Kind kind = Kind::message;
    std::string message = {};
    Version version = 0;
    Position position = 0;
  };

  /// One direction of a connection. Its packets arrive in order, and wait while it is cut.
  struct Wire {
    ModelNode* from = nullptr;
    ModelNode* to = nullptr;
    LinkId link = 0;
    std::uint64_t run = 0;  ///< of `to`
    std::deque<Packet> packets = {};
  };

  struct LinkEnd {
    std::shared_ptr<Wire> wire;
    bool may_copy = false;
    bool is_streaming = false;     ///< on the primary: the walk has ended
    bool is_copying = false;       ///< on the replica
    bool must_keep_items = false;  ///< the replica had a whole copy from this term
    Position applied = 0;
    std::optional<Packet> unapplied = std::nullopt;
  };

  struct HeldReply {
    Version version = 0;
    Position position = 0;
    bool is_write = false;
    Duration since{};
  };

  /// Runs `event` in this process, once that is not paused. It is dropped if the process ends.
  void post(Duration delay, EventLoop::Event event);
  void run_or_defer(std::uint64_t run, const EventLoop::Event& event);
  void run_deferred();
  void tick();
  /// Begins each action. Returns false if the process has crashed.
  bool act();
  void exit();
  bool do_workers_run() const;
  void release_replies();
  void note_handover(LinkId link);

  void transmit(LinkId link, Packet packet);
  static void deliver(const std::shared_ptr<Wire>& wire);
  void receive(const Wire& wire, const Packet& packet);
  void apply_changes(LinkId link);
  void stream_changes();
  void close_end(LinkId link);

  Cluster& cluster_;
  EventLoop& loop_;
  History& history_;
  const Duration clock_offset_;

  std::unique_ptr<Coordinator> coordinator_;
  std::uint64_t run_ = 0;  ///< changes with each start and each end of the process
  bool has_crashed_ = false;
  bool is_in_call_ = false;
  bool workers_outlast_call_ = false;
  bool is_forced_ = false;
  Duration paused_until_{};
  std::deque<EventLoop::Event> deferred_;

  Service service_;
  Instant clients_paused_at_{};
  std::size_t epoch_ = 0;
  Position position_ = 0;
  std::deque<HeldReply> held_;
  std::map<LinkId, LinkEnd> links_;
  std::map<LinkId, Position> applied_by_closed_links_;
  LinkId link_to_primary_ = 0;
};

}  // namespace stillcached::replication::simulation
