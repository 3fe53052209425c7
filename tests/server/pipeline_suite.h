#pragma once

#include <deque>

#include "tests/core/store_suite.h"
#include "tests/server/pipeline_rig.h"

namespace stillcached::testing {

/// A store with one pipeline, whose turns the test runs itself.
class PipelineTest : public StoreTest {
 protected:
  explicit PipelineTest(const RigTier& tier = {}) : rig(rig_options(tier), clock) {}

  static RigOptions rig_options(const RigTier& tier) {
    RigOptions chosen = options();
    chosen.durability = Durability::always;
    chosen.tier = tier;
    return chosen;
  }

  Conversation& connect(std::string_view input) {
    Conversation& conversation =
        conversations.emplace_back(protocol::Framing::either, server.options);
    conversation.input.append(input);
    return conversation;
  }

  /// One turn of one conversation. Returns what it would send.
  std::string turn(Conversation& conversation) {
    pipeline.run_batch(std::array{&conversation});
    std::string sent(conversation.output.bytes());
    conversation.output.consume(sent.size());
    return sent;
  }

  std::string ask(std::string_view input) {
    Conversation& conversation = connect(input);
    std::string replies = turn(conversation);
    for (; conversation.need != Conversation::Need::input; rig.keep_house())
      replies += turn(conversation);
    return replies;
  }

  StoreRig rig;
  ServicesRig server{rig};
  Pipeline pipeline{server.services, server.monitor.workers.front()};
  std::deque<Conversation> conversations;
};

}  // namespace stillcached::testing
