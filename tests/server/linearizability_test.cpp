// For a soak, STILLCACHED_ROUNDS sets the number of pools that are filled.

#include "tests/server/linearizability.h"

#include <pthread.h>

#include <csignal>
#include <latch>
#include <map>
#include <random>
#include <thread>

#include <gtest/gtest.h>

#include "tests/server/pipeline_rig.h"
#include "tests/support/seed.h"

namespace stillcached::testing {
namespace {

using namespace std::chrono_literals;
using Kind = Operation::Kind;
using Result = Operation::Result;

constexpr std::size_t kClients = 6;
constexpr std::size_t kKeys = 12;
constexpr std::size_t kOperationsPerClient = 2500;

/// One worker with one connection. The meta commands tell the CAS id of each write.
class Client {
 public:
  Client(ServicesRig& server, std::size_t number, std::uint64_t seed)
      : number_(number),
        pipeline_(server.services, server.monitor.workers[number]),
        conversation_(protocol::Framing::text, server.options),
        random_(seed),
        store_(server.services.store) {}

  void run(std::atomic<std::uint64_t>& ticks, std::vector<KeyHistory>& histories) {
    for (std::size_t count = 0; count < kOperationsPerClient; ++count) {
      const std::size_t key = random_() % kKeys;
      Operation operation = choose(key);
      operation.started = ++ticks;
      const std::string reply = ask(request_for(operation, key_of(key)));
      operation.ended = ++ticks;
      parse(reply, operation);
      if (operation.cas != 0) last_cas_[key] = operation.cas;
      histories[key][number_].push_back(std::move(operation));
      const bool awaits_demotion = store_.has_tier() && count % kOperationsPerDemotion == 0;
      const std::uint64_t demoted_before = awaits_demotion ? demoted_items() : 0;
      // New keys keep the index growing, and garbage keeps the cleaner moving the others.
      ask(store_request(key_of(kKeys + count * kClients + number_), "", "q") +
          store_request("churn", std::string(300, 'x'), "q"));
      if (awaits_demotion) wait_for_demotion(demoted_before);
    }
  }

 private:
  /// Without pauses, a key would nearly always change before its demotion is complete.
  static constexpr std::size_t kOperationsPerDemotion = 10;

  std::uint64_t demoted_items() const { return store_.tier_counters().demoted_items.value(); }

  /// Ends at the latest when "churn" is demoted, while the cleaner may still be at other keys.
  void wait_for_demotion(std::uint64_t demoted_before) {
    store_.catalog().free_extents().running_low().ring();
    for (Backoff backoff; demoted_items() == demoted_before;) backoff.pause();
  }

  Operation choose(std::size_t key) {
    constexpr std::array kKinds = {Kind::get, Kind::get,  Kind::get,  Kind::set,    Kind::add,
                                   Kind::cas, Kind::incr, Kind::incr, Kind::append, Kind::remove};
    Operation operation = {.kind = kKinds[random_() % kKinds.size()],
                           .argument = std::to_string(1 + random_() % 1'000'000),
                           .expected_cas = last_cas_[key]};
    if (operation.kind == Kind::append) operation.argument.resize(1);
    // Still a number, and now in pieces.
    if (operation.kind == Kind::set && random_() % 8 == 0)
      operation.argument += std::string(2500, ' ');
    if (store_.has_tier() && operation.kind != Kind::append)
      operation.argument += std::string(64, ' ');
    return operation;
  }

  static std::string store_request(const std::string& key, const std::string& value,
                                   const std::string& flags) {
    return "ms " + key + " " + std::to_string(value.size()) + " " + flags + "\r\n" + value + "\r\n";
  }

  static std::string request_for(const Operation& operation, const std::string& key) {
    switch (operation.kind) {
      case Kind::get:
        return "mg " + key + " c v\r\n";
      case Kind::incr:
        return "ma " + key + " c v\r\n";
      case Kind::remove:
        return "md " + key + "\r\n";
      case Kind::cas:
        return store_request(key, operation.argument,
                             "c C" + std::to_string(operation.expected_cas));
      default:
        return store_request(
            key, operation.argument,
            operation.kind == Kind::set ? "c" : (operation.kind == Kind::add ? "c ME" : "c MA"));
    }
  }

  static void parse(const std::string& reply, Operation& operation) {
    static const std::map<std::string, Result> results = {
        {"HD", Result::done},        {"VA", Result::done},       {"EN", Result::missing},
        {"NF", Result::missing},     {"NS", Result::not_stored}, {"EX", Result::exists},
        {"CL", Result::not_a_number}};
    operation.result = results.at(reply.substr(0, 2));
    if (operation.result != Result::done || operation.kind == Kind::remove) return;
    operation.cas = std::stoull(reply.substr(reply.find(" c") + 2));
    const std::size_t start = reply.find('\n') + 1;
    if (start < reply.size()) operation.value = reply.substr(start, reply.size() - start - 2);
  }

  std::string ask(const std::string& requests) {
    conversation_.input.append(requests);
    for (Backoff backoff; !conversation_.input.empty();) {
      pipeline_.run_batch(std::array{&conversation_});
      if (conversation_.need == Conversation::Need::space || conversation_.pending.is_reading())
        backoff.pause();
    }
    std::string reply(conversation_.output.bytes());
    conversation_.output.consume(reply.size());
    return reply;
  }

  const std::size_t number_;
  Pipeline pipeline_;
  Conversation conversation_;
  std::mt19937_64 random_;
  Store& store_;
  std::vector<std::uint64_t> last_cas_ = std::vector<std::uint64_t>(kKeys, 1);
};

void doze(int /*signal*/) {
  const int error = errno;
  const timespec nap = {.tv_sec = 0, .tv_nsec = 200'000};
  nanosleep(&nap, nullptr);
  errno = error;
}

/// Writers, the cleaner and the rehash threads are delayed at their flushes and fences, which lie
/// between the steps of every change. Readers have none, so signals stop them at any instruction.
std::vector<KeyHistory> record_histories(StoreRig& rig, std::uint64_t seed, bool rebuilds) {
  std::atomic<std::uint64_t> calls = seed;
  rig.persistence.observer = [&calls](const ObservedPersistence::Call& call) {
    const std::uint64_t count = calls.fetch_add(1, std::memory_order_relaxed);
    const bool is_resizing =
        call.type == ObservedPersistence::Call::Type::flush &&
        (call.kind == FlushKind::moved_slot || call.kind == FlushKind::index_structure);
    if (hash_bytes(&count, sizeof(count)) % (is_resizing ? 16 : 500) == 0) doze(0);
  };
  std::signal(SIGUSR2, doze);

  std::vector<KeyHistory> histories(kKeys, KeyHistory(kClients));
  {
    ServicesRig server(rig, kClients);
    const Housekeeping housekeeping(*rig.store, 2);
    std::atomic<std::uint64_t> ticks = 0;
    std::atomic<std::size_t> running = kClients;
    std::latch may_end(1);
    std::vector<std::jthread> threads(kClients);
    for (std::size_t number = 0; number < kClients; ++number) {
      threads[number] = std::jthread([&, number] {
        Client(server, number, seed * kClients + number).run(ticks, histories);
        --running;
        may_end.wait();
      });
    }
    std::uint64_t next_rebuild = 0;
    for (std::size_t turn = 0; running > 0; ++turn, std::this_thread::sleep_for(200us)) {
      pthread_kill(threads[turn % kClients].native_handle(), SIGUSR2);
      if (!rebuilds || ticks < next_rebuild) continue;
      rig.store->catalog().index_health().note_damage();
      next_rebuild = ticks + kClients * kOperationsPerClient / 2;
    }
    may_end.count_down();
  }
  rig.persistence.observer = nullptr;
  return histories;
}

std::size_t count_overlaps(const KeyHistory& history) {
  std::vector<std::pair<std::uint64_t, std::uint64_t>> spans;
  for (const std::vector<Operation>& thread : history) {
    for (const Operation& operation : thread)
      spans.emplace_back(operation.started, operation.ended);
  }
  std::ranges::sort(spans);
  std::uint64_t last_end = 0;
  return std::ranges::count_if(spans, [&](const auto& span) {
    return span.first < std::exchange(last_end, std::max(last_end, span.second));
  });
}

class Histories : public ::testing::TestWithParam<std::string_view> {
 protected:
  /// Returns the store's figures.
  StoreStats check_round(std::uint64_t seed, bool rebuilds, const RigTier& tier = {}) {
    ManualClock clock;
    StoreRig rig({.engine = std::string(GetParam()),
                  .method = Method::cache_lines,
                  .when_full = WhenFull::refuse,
                  .geometry = {kTinyPool.extent_bytes, 112},
                  .session_count = kClients,
                  .tier = tier},
                 clock);
    std::size_t overlaps = 0;
    for (const KeyHistory& history : record_histories(rig, seed, rebuilds)) {
      EXPECT_TRUE(is_linearizable(history)) << "seed " << seed;
      overlaps += count_overlaps(history);
    }
    EXPECT_GT(overlaps, 500U);
    EXPECT_EQ(rig.faults(), std::vector<std::string>{});
    EXPECT_EQ(rig.store->catalog().index_health().rebuilds() > 0, rebuilds);
    if (tier.pages > 0) {
      const TierCounters& counts = rig.store->tier_counters();
      EXPECT_GE(counts.values_read.value(), 100U);
      EXPECT_GE(counts.pages_reclaimed.value(), 10U);
      EXPECT_EQ(counts.lost_items.value(), 0U);
    }
    return rig.store->stats();
  }
};

INSTANTIATE_TEST_SUITE_P(Server, Histories, ::testing::ValuesIn(Index::kNames),
                         [](const auto& test) { return case_name(test.param); });

TEST_P(Histories, AreLinearizableWhileTheIndexGrowsAndTheCleanerMoves) {
  const std::uint64_t first_seed = test_seed();
  const std::uint64_t rounds = number_from_environment("STILLCACHED_ROUNDS", 1);
  for (std::uint64_t seed = first_seed; seed < first_seed + rounds && !HasFailure(); ++seed) {
    const StoreStats stats = check_round(seed, false);
    EXPECT_GE(stats.index.resizes, 2U);
    EXPECT_GT(stats.segments_cleaned, 100U);
    EXPECT_GT(stats.bytes_copied, 0U);
  }
}

TEST_P(Histories, AreLinearizableWhileTheIndexIsRebuilt) { check_round(test_seed(), true); }

TEST_P(Histories, AreLinearizableWhileValuesMoveThroughTheTier) {
  for (const bool rebuilds : {false, true}) {
    check_round(test_seed(), rebuilds,
                {.pages = 8,
                 .policy = {.least_value_bytes = 64, .most_age_seconds = 0},
                 .reading_threads = 1});
  }
}

Operation done(Kind kind, std::string text, std::uint64_t cas, std::uint64_t started,
               std::uint64_t ended) {
  return {.kind = kind,
          .argument = text,
          .value = std::move(text),
          .cas = cas,
          .started = started,
          .ended = ended};
}

TEST(TheChecker, LetsAReadThatOverlapsAWriteSeeEitherValueButNotGoBack) {
  const std::vector writer = {done(Kind::set, "1", 1, 1, 2), done(Kind::set, "2", 2, 3, 10)};
  const Operation sees_old = done(Kind::get, "1", 1, 4, 5);
  const Operation sees_new = done(Kind::get, "2", 2, 6, 7);
  EXPECT_TRUE(is_linearizable({writer, {sees_old, sees_new}}));
  EXPECT_FALSE(is_linearizable({writer, {sees_new}, {done(Kind::get, "1", 1, 8, 9)}}));
  EXPECT_FALSE(is_linearizable({writer, {done(Kind::get, "1", 1, 11, 12)}}));
  EXPECT_FALSE(is_linearizable({writer, {{.result = Result::missing, .started = 4, .ended = 5}}}));
}

TEST(TheChecker, RefusesALostIncrementAndASecondWinner) {
  const Operation first = done(Kind::add, "1", 1, 1, 2);
  EXPECT_TRUE(
      is_linearizable({{first, done(Kind::incr, "3", 3, 3, 6)}, {done(Kind::incr, "2", 2, 4, 5)}}));
  EXPECT_FALSE(
      is_linearizable({{first, done(Kind::incr, "2", 3, 3, 6)}, {done(Kind::incr, "2", 2, 4, 5)}}));
  EXPECT_FALSE(is_linearizable({{done(Kind::add, "1", 1, 1, 4)}, {done(Kind::add, "2", 2, 2, 3)}}));
}

}  // namespace
}  // namespace stillcached::testing
