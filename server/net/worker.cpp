#include "server/net/worker.h"

#include <pthread.h>

#include <chrono>
#include <functional>
#include <thread>
#include <utility>

#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>

#include "server/commands/pipeline.h"
#include "server/net/buffer_pool.h"
#include "server/net/connection_limits.h"
#include "server/net/connection_set.h"
#include "server/net/scheduler.h"
#include "server/net/turn_runner.h"

namespace stillcached {

class Worker::Loop {
 public:
  Loop(const Services& services, WorkerCounters& counters)
      : counters_(counters),
        buffers_(services.options, services.monitor.network.buffered_bytes),
        pipeline_(services, counters, std::bind_front(&TurnRunner::send_during_batch, &turns_)),
        scheduler_(io_, services.store, services.replication->gate(),
                   std::bind_front(&TurnRunner::run, &turns_)),
        connections_(services, pipeline_, buffers_, scheduler_),
        limits_(services.options, counters, buffers_, connections_),
        turns_(services, counters, {pipeline_, buffers_, scheduler_, connections_, limits_}),
        term_listener_(services.replication->gate().listen_to_term_ends(
            [this] { boost::asio::post(io_, [this] { turns_.close_clients(); }); })),
        thread_([this] { run(); }) {
    // The thread also does this, but it may start only after the server has reported being ready.
    record_heartbeat();
  }

  ~Loop() {
    io_.stop();
    thread_.join();
  }

  void adopt(NewConnection connection) {
    boost::asio::post(io_, [this, connection = std::move(connection)]() mutable {
      connections_.open(std::move(connection));
    });
  }

 private:
  static constexpr std::chrono::milliseconds kUpkeepInterval{500};

  void run() {
    pthread_setname_np(pthread_self(), "worker");
    do_upkeep();
    io_.run();
    connections_.close_all("shutdown");
  }

  void do_upkeep() {
    record_heartbeat();
    counters_.spare_buffers = buffers_.spare_count();
    counters_.spare_buffer_bytes = buffers_.spare_bytes();
    limits_.enforce_all();
    upkeep_timer_.expires_after(kUpkeepInterval);
    upkeep_timer_.async_wait([this](boost::system::error_code) { do_upkeep(); });
  }

  void record_heartbeat() { counters_.last_heartbeat = std::chrono::steady_clock::now(); }

  WorkerCounters& counters_;
  /// Only the worker's thread does I/O through this context. Other threads only post to it.
  boost::asio::io_context io_{BOOST_ASIO_CONCURRENCY_HINT_UNSAFE_IO};
  boost::asio::steady_timer upkeep_timer_{io_};
  BufferPool buffers_;
  Pipeline pipeline_;
  Scheduler scheduler_;
  ConnectionSet connections_;
  ConnectionLimits limits_;
  TurnRunner turns_;
  const Subscribers::Subscription term_listener_;
  std::thread thread_;
};

Worker::Worker(const Services& services, std::size_t number)
    : loop_(std::make_unique<Loop>(services, services.monitor.workers[number])) {}

Worker::~Worker() = default;

void Worker::adopt(NewConnection connection) { loop_->adopt(std::move(connection)); }

}  // namespace stillcached
