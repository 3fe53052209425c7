#pragma once

#include <map>
#include <optional>
#include <string>
#include <tuple>

#include <gtest/gtest.h>

#include "server/replication/stream/feed.h"
#include "server/replication/stream/follower.h"
#include "tests/core/store_suite.h"

namespace stillcached::testing {

namespace wire = protocol::replication;
using replication::Position;

/// Each key's item, and whether it is stale and has a winner.
using Items = std::map<std::string, std::tuple<Stored, bool, bool>>;

/// Reads them without making any seem used.
inline Items items_of(StoreRig& rig) {
  Items items;
  StoreUser user(rig);
  for (const std::string& key : user.list_keys()) {
    user.read(key, [&](Batch&, const Key&, const Item& item) {
      Stored stored = {"", item.client_flags, item.expiry, item.cas};
      for (const std::string_view part : item.value) stored.value += part;
      items[key] = {stored, item.staleness.is_stale, item.staleness.has_winner};
      return stored;
    });
  }
  return items;
}

/// A primary's store and a replica's, and a link between them whose steps the test takes itself.
class PairRig {
 public:
  static constexpr replication::LinkId kLink = 1;

  explicit PairRig(const RigOptions& of_primary = {}, const RigOptions& of_replica = {},
                   std::size_t stream_bytes = std::size_t{64} << 20)
      : stream(stream_bytes, /*has_stamps=*/true),
        primary(of_primary, primary_clock),
        replica(of_replica, replica_clock) {
    primary.store->raise_cas_ids(0);
    primary.store->set_change_listener(&stream);
    gate.begin_term();
    // A link that is awaited sends at once, and not by the real clock.
    gate.serve({.kind = replication::Service::Kind::primary,
                .until = replication::Instant::max(),
                .awaited_links = {kLink}});
  }

  void connect() {
    disconnect();
    replica.store->set_flush_armed(false);
    feed_.emplace(*primary.store, stream, gate, kLink, [] {});
    follower_.emplace(
        *replica.store, replica.options.when_full == WhenFull::evict, SIZE_MAX,
        replication::Follower::Callbacks{[] {}, [](Position) {}, [this] { is_copied = true; }});
  }

  void disconnect() {
    follower_.reset();
    feed_.reset();
    to_replica_ = {};
    to_primary_ = {};
    is_copied = false;
    gate.note_applied(kLink, 0);
  }

  /// Each lets one end read up to `bytes` of what the other has sent, and work once. Returns
  /// whether anything happened.
  bool step_primary(std::size_t bytes = SIZE_MAX) {
    return step(*feed_, primary, to_primary_, to_replica_, bytes);
  }
  bool step_replica(std::size_t bytes = SIZE_MAX) {
    return step(*follower_, replica, to_replica_, to_primary_, bytes);
  }

  /// Runs both ends until the replica has all, and says so.
  void catch_up() {
    for (int idle_rounds = 0, rounds = 0; idle_rounds < 3; ++rounds) {
      ASSERT_LT(rounds, 1'000'000);
      const bool has_primary_worked = step_primary();
      idle_rounds = step_replica() || has_primary_worked ? 0 : idle_rounds + 1;
    }
    EXPECT_TRUE(is_copied);
    EXPECT_EQ(gate.applied_position(kLink), stream.position());
  }

  /// Returns how many items there are.
  std::size_t expect_same_items() {
    primary.settle();
    catch_up();
    const Items wanted = items_of(primary);
    const Items found = items_of(replica);
    EXPECT_EQ(found.size(), wanted.size());
    const auto [on_primary, on_replica] = std::ranges::mismatch(wanted, found);
    if (on_primary != wanted.end() && on_replica != found.end()) {
      EXPECT_EQ(*on_replica, *on_primary);
    }
    return wanted.size();
  }

  void advance_clocks(UnixTime seconds) {
    primary_clock.advance(seconds);
    replica_clock.advance(seconds);
  }

  ManualClock primary_clock;
  ManualClock replica_clock;
  replication::ChangeStream stream;
  StoreRig primary;
  StoreRig replica;
  replication::ClientGate gate{*primary.store, stream};
  bool is_copied = false;
  std::size_t bytes_carried = 0;
  /// False if a Housekeeping does the background work of the stores.
  bool does_chores = true;

 private:
  struct Direction {
    wire::FrameWriter writer;
    wire::FrameReader reader;
  };

  bool step(replication::StreamEnd& end, StoreRig& rig, Direction& in, Direction& out,
            std::size_t most_bytes) {
    const std::string_view bytes =
        in.writer.output().bytes().substr(0, end.wants_input() ? most_bytes : 0);
    in.reader.input().append(bytes);
    in.writer.output().consume(bytes.size());
    bytes_carried += bytes.size();
    while (const std::optional<wire::Frame> frame = in.reader.next()) end.receive(*frame);
    const std::chrono::microseconds sleep = end.work(out.writer);
    const std::size_t reads = rig.tier_device ? rig.tier_device->read_count.load() : 0;
    if (rig.tier_device) rig.run_tier_reads();
    if (does_chores && sleep == replication::StreamEnd::kRetry) rig.keep_house();
    return !bytes.empty() || sleep != replication::StreamEnd::kIdle ||
           !out.writer.output().empty() ||
           (rig.tier_device && rig.tier_device->read_count != reads);
  }

  Direction to_replica_;
  Direction to_primary_;
  std::optional<replication::Feed> feed_;
  std::optional<replication::Follower> follower_;
};

inline RigOptions pool_of(std::size_t extents, std::uint32_t tier_pages = 0) {
  return {.geometry = {.extent_bytes = kTinyPool.extent_bytes, .extent_count = extents},
          .tier = {.pages = tier_pages}};
}

inline void store_keys(StoreRig& rig, std::size_t first_key, std::size_t end_key,
                       std::size_t value_bytes) {
  StoreUser user(rig);
  for (std::size_t key = first_key; key < end_key; ++key)
    ASSERT_TRUE(user.set(key_of(key), value_of(key, value_bytes)));
}

/// Larger than a record of a tiny pool can be.
inline constexpr std::size_t kLargeValueBytes = 40'000;

}  // namespace stillcached::testing
