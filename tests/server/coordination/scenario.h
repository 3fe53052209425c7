#pragma once

#include <algorithm>
#include <functional>

#include <gtest/gtest.h>

#include "tests/server/coordination/cluster.h"
#include "tests/support/seed.h"

namespace stillcached::replication::simulation {

/// A directed test on a Cluster. It fails if the history violates any promise.
class Scenario : public ::testing::Test, public Cluster {
 protected:
  Scenario() : Cluster(testing::test_seed()) {}

  void TearDown() override {
    EXPECT_EQ(history.violation, "");
    if (HasFailure()) std::fputs(history.log.c_str(), stdout);
  }

  /// Runs until `condition` holds, and fails the test if that takes longer than `timeout`.
  void await(const std::function<bool()>& condition, Duration timeout) {
    EXPECT_TRUE(run_until(condition, timeout)) << "at " << loop.now().count() << " ms";
  }
  void await_primary(const ModelNode& node, Duration timeout) {
    await([&] { return primary() == &node; }, timeout);
  }
  void settle(Duration timeout = 15s) {
    await([&] { return is_settled(); }, timeout);
  }
  void expect_no_primary_for(Duration time) {
    EXPECT_FALSE(run_until([&] { return primary() != nullptr; }, time));
  }
  void start_all() {
    for (ModelNode& node : nodes) node.start();
  }
  void stop_and_wait(ModelNode& node) {
    node.stop();
    await([&] { return !node.is_running(); }, 4s);
  }
  std::string promote_and_wait(ModelNode& node, bool is_forced = false) {
    node.promotion_answers.clear();
    node.promote(is_forced);
    await([&] { return !node.promotion_answers.empty(); }, 6s);
    return node.promotion_answers.empty() ? "no answer" : node.promotion_answers.back();
  }
};

/// Three nodes with the default lease. `form` makes `a` the primary.
class GroupScenario : public Scenario {
 protected:
  void form(bool is_synchronous, std::size_t count = 3) {
    for (ModelNode& node : nodes) node.settings.is_synchronous = is_synchronous;
    a.start();
    await_primary(a, 15s);
    for (std::size_t each = 1; each < count; ++each) nodes[each].start();
    settle();
    run_for(1s);
    a.longest_hold = {};
  }

  static constexpr bool kSync = true;
  static constexpr bool kAsync = false;

  ModelNode& a = add({.group = "g"});
  ModelNode& b = add({.group = "g"});
  ModelNode& c = add({.group = "g"});
};

inline bool has(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

}  // namespace stillcached::replication::simulation
