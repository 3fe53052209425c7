#include "server/replication/replicator.h"

#include <pthread.h>

#include <mutex>
#include <thread>
#include <utility>

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <fmt/core.h>

#include "server/replication/server_node.h"
#include "server/replication/status_report.h"

namespace stillcached::replication {
namespace {

Settings settings_of(const ReplicationOptions& options, std::uint16_t port) {
  return {.group = options.group.value_or(""),
          .replica_of = options.replica_of,
          .address = options.advertised_address.value_or(fmt::format(":{}", port)),
          .is_synchronous = options.is_synchronous(),
          .min_in_sync = options.min_in_sync(),
          .lease = std::chrono::seconds(options.lease_seconds())};
}

/// How far a replica may fall behind before it needs a new walk.
std::size_t stream_limit_bytes(const Options& options) {
  return (std::size_t{64} << 20) + 2 * options.limits.value_bytes;
}

}  // namespace

void check_files(const ReplicationOptions& options) {
  if (!options.uses_etcd()) return;
  boost::asio::io_context unused;
  const etcd::Client client(unused, options.etcd);
}

class Replicator::Loop {
 public:
  Loop(const Options& options, Store& store, Monitor& monitor, const DialSettings& dial_settings,
       std::uint16_t port)
      : options_(options.replication),
        store_(store),
        monitor_(monitor),
        stream_(stream_limit_bytes(options), /*has_stamps=*/options_.is_synchronous()),
        gate_(store, stream_),
        node_(io_, {options, store, stream_, gate_, dial_settings},
              [this](const ServerNode::Event& event) { deliver(event); }),
        coordinator_(make_coordinator(
            node_, settings_of(options_, port),
            {store.group_record(), store.may_have_lost_writes(), store.stream_position()})) {}

  ~Loop() {
    monitor_.replication.set_source({});
    io_.stop();
    if (thread_.joinable()) thread_.join();
  }

  void start() {
    const bool asks_first = options_.replica_of && store_.group_record().role == Role::primary;
    tick();
    // A promoted standby first asks whether it has been deposed. Its clients should wait for that,
    // and not be refused meanwhile.
    const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(1200);
    while (asks_first && gate_.current_service() == Service::Kind::none &&
           store_.group_record().role == Role::primary && io_.run_one_until(end) > 0) {
    }
    monitor_.replication.set_source([this](Report& report) { add_statistics(report); });
    thread_ = std::thread([this] {
      pthread_setname_np(pthread_self(), "coordinator");
      io_.run();
      node_.close_links();
      node_.record_position();
    });
  }

  void stop() {
    post([](Coordinator& coordinator, Instant now) { coordinator.stop(now); });
    thread_.join();
  }

  ClientGate& gate() { return gate_; }
  bool has_room_for_replica() const { return node_.link_count() < ServerNode::kMostLinks; }

  void promote(std::shared_ptr<Promotion> promotion, bool is_forced) {
    post(
        [this, promotion = std::move(promotion), is_forced](Coordinator& coordinator, Instant now) {
          coordinator.promote(now, node_.add_promotion(promotion), is_forced);
        });
  }

  void adopt(NewConnection connection, std::shared_ptr<const Login> login) {
    boost::asio::post(
        io_, [this, connection = std::move(connection), login = std::move(login)]() mutable {
          node_.accept(std::move(connection), std::move(login));
        });
  }

 private:
  void post(ServerNode::Event event) {
    boost::asio::post(io_, [this, event = std::move(event)] { deliver(event); });
  }

  void deliver(const ServerNode::Event& event) {
    event(*coordinator_, instant_now());
    Status status = coordinator_->status(instant_now());
    // A server that has never had a replica has nothing to decide, and is not woken for it.
    const bool needs_ticks =
        status.group_id != 0 || options_.is_mentioned() || node_.link_count() > 0;
    {
      const std::scoped_lock lock(status_mutex_);
      status_ = std::move(status);
    }
    if (coordinator_->has_stopped()) return io_.stop();
    if (!needs_ticks || std::exchange(is_tick_due_, true)) return;
    timer_.expires_after(Coordinator::kTickInterval);
    timer_.async_wait([this](boost::system::error_code) { tick(); });
  }

  void tick() {
    node_.record_position();
    is_tick_due_ = false;
    deliver([](Coordinator& coordinator, Instant now) { coordinator.tick(now); });
  }

  void add_statistics(Report& report) const {
    {
      const std::scoped_lock lock(status_mutex_);
      report_status(status_, gate_.current_service(), options_, report);
    }
    report.add("position", node_.position());
    report.add("stream_bytes", stream_.held_bytes());
    report.add("walks", node_.counters().walks.value());
    report.add("bytes_sent", node_.counters().bytes_sent.value());
    report.add("bytes_received", node_.counters().bytes_received.value());
  }

  const ReplicationOptions& options_;
  Store& store_;
  Monitor& monitor_;
  ChangeStream stream_;
  ClientGate gate_;
  boost::asio::io_context io_{1};
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> work_{
      io_.get_executor()};
  boost::asio::steady_timer timer_{io_};
  ServerNode node_;
  const std::unique_ptr<Coordinator> coordinator_;
  bool is_tick_due_ = false;
  /// `stats` runs inside a batch, and the coordinator may be waiting for that batch to end. So it
  /// reads this copy.
  mutable std::mutex status_mutex_;
  Status status_;
  std::thread thread_;
};

Replicator::Replicator(const Options& options, Store& store, Monitor& monitor,
                       const Credentials& credentials, TlsContext* tls, std::uint16_t port)
    : loop_(std::make_unique<Loop>(
          options, store, monitor,
          DialSettings{credentials, tls, options.framing() == protocol::Framing::binary}, port)) {}

Replicator::~Replicator() = default;

void Replicator::start() { loop_->start(); }

void Replicator::stop() { loop_->stop(); }

ClientGate& Replicator::gate() { return loop_->gate(); }

std::shared_ptr<const Promotion> Replicator::promote(bool is_forced) {
  auto promotion = std::make_shared<Promotion>();
  loop_->promote(promotion, is_forced);
  return promotion;
}

bool Replicator::has_room_for_replica() const { return loop_->has_room_for_replica(); }

void Replicator::adopt_replica(NewConnection connection, std::shared_ptr<const Login> login) {
  loop_->adopt(std::move(connection), std::move(login));
}

}  // namespace stillcached::replication
