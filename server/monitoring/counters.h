/// The server's counters. The names are those of memcached's `stats`.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>

#include "core/base/clock.h"
#include "core/base/counter.h"
#include "core/base/cpu.h"
#include "server/monitoring/latency_buckets.h"

namespace stillcached {

struct HitsAndMisses {
  Counter hits;
  Counter misses;

  void count(bool is_hit) { (is_hit ? hits : misses).add(); }
};

/// The counters of one worker. Each worker has its own, so requests never write a shared counter.
struct alignas(kCacheLineBytes) WorkerCounters {
  HitsAndMisses get, touch, remove, incr, decr, cas;
  Counter get_expired;
  Counter get_flushed;
  Counter gets_that_created;  ///< `mg` with N, whose misses memcached counts as hits
  Counter cas_badval;
  Counter stores_without_cas;
  Counter cmd_flush;
  Counter cmd_meta;
  Counter total_items;
  Counter store_too_large;
  Counter store_no_memory;
  Counter auth_cmds;
  Counter auth_errors;
  Counter auth_denials;  ///< requests for which the login lacked the right
  Counter bytes_read;
  Counter bytes_written;
  Counter conn_yields;
  Counter io_uring_transfers;
  Counter idle_kicks;
  Counter read_buf_oom;
  Counter scans_started;
  Counter write_waits;  ///< attempts at a write that had to wait for space, or were throttled
  Counter disk_waits;   ///< attempts at a request that had to wait for pages from the disk
  Counter replies_held;
  LatencyBuckets latencies;
  /// The size of the worker's BufferPool, which the worker updates with each heartbeat.
  std::atomic<std::size_t> spare_buffers{0};
  std::atomic<std::size_t> spare_buffer_bytes{0};
  /// The worker updates this twice a second, unless it is stuck.
  std::atomic<std::chrono::steady_clock::time_point> last_heartbeat;
};

struct NetworkCounters {
  Counter accepted;
  Counter rejected;
  Counter accept_pauses;
  Counter paused_microseconds;
  std::atomic<std::size_t> paused_listeners{0};
  /// The total size of the buffers that connections keep from one turn to the next.
  std::atomic<std::size_t> buffered_bytes{0};
  SharedCounter tls_handshake_errors;
  SharedCounter tls_protocol_errors;
  SharedCounter tls_new_sessions;
  std::atomic<UnixTime> certificates_loaded{0};
};

}  // namespace stillcached
