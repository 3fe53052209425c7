/// The commands on a whole server: keys, flush and ping.
#include <algorithm>
#include <chrono>

#include "client/base/units.h"
#include "client/commands/command.h"
#include "client/commands/operands.h"
#include "client/session/key_list.h"
#include "protocol/request.h"

namespace stillcached::client {
namespace {

CommandResult list_keys(Context& context, const Arguments& arguments) {
  const bool is_raw = arguments.has("null");
  if (is_raw && (context.is_prompt || context.output.is_terminal())) {
    throw std::invalid_argument("--null is for a pipe or a file");
  }
  const std::string prefix = arguments.operands.empty() ? "" : arguments.operands[0];
  KeyList keys(context.remote.session(), prefix);
  if (keys.size() == 0) hint_if_star(prefix);
  for (KeyList::Batch batch; !(batch = keys.take_batch()).keys.empty();) {
    for (const std::string& key : batch.keys) {
      // A key that contains a NUL is quoted even with --null, or it would be read as two keys.
      const bool stays_raw = is_raw && key.find('\0') == std::string::npos;
      context.output.write((stays_raw ? key : as_word(key)) + (is_raw ? '\0' : '\n'));
    }
  }
  return {format_count(keys.size(), "key")};
}

CommandResult flush(Context& context, const Arguments& arguments) {
  // An empty prefix is refused, so that an unset variable in a script does not delete everything.
  const std::string prefix = arguments.operands.empty() ? "" : arguments.operands[0];
  if (arguments.has("all") ? !arguments.operands.empty() : prefix.empty()) {
    throw std::invalid_argument("flush takes either a prefix or --all");
  }
  if (prefix.size() > protocol::kMaxKeyBytes) throw std::invalid_argument("no key is that long");
  Session& session = context.remote.session();
  if (arguments.has("all")) {
    session.flush_all();
  } else if (!session.flush_prefix(prefix)) {
    KeyList keys(session, prefix);
    std::uint64_t deleted = 0;
    std::uint64_t left = 0;
    for (KeyList::Batch batch; !(batch = keys.take_batch()).keys.empty();) {
      left +=
          std::erase_if(batch.keys, [&](const auto& key) { return !session.supports_key(key); });
      deleted += std::ranges::count(session.remove(batch.keys), true);
    }
    if (left > 0) {
      throw std::runtime_error(
          fmt::format("deleted {}, but not {} that the server's text protocol cannot name",
                      format_count(deleted, "item"), format_count(left, "key")));
    }
    if (deleted == 0) hint_if_star(prefix, "give --all");
    return {"deleted " + format_count(deleted, "item")};
  }
  // stillcached does not tell whether any key had the prefix.
  hint_if_star(prefix, "give --all");
  return {"flushed"};
}

CommandResult ping(Context& context, const Arguments& /*arguments*/) {
  Session& session = context.remote.session();
  const auto start = std::chrono::steady_clock::now();
  session.ping();
  const std::chrono::duration<double, std::milli> time = std::chrono::steady_clock::now() - start;
  context.output.write(
      fmt::format("pong from {} in {:.2f} ms\n", session.channel().socket().name(), time.count()));
  return {};
}

}  // namespace

std::vector<Command> server_commands() {
  return {
      {"keys",
       "[PREFIX]",
       "List the keys, in no order",
       list_keys,
       {{"null", "", "Write each as it is, and end it with NUL, for xargs -0"}},
       "PREFIX is no pattern: write user: and not user:*.\nA key with a blank, or with anything "
       "but text, is in quotes."},
      {"flush",
       "[PREFIX]",
       "Delete the items with a prefix, or --all",
       flush,
       {{"all", "", "Delete every item"}},
       "stillcached drops a prefix at once. Of memcached, the keys are listed and then\ndeleted "
       "one by one."},
      {"ping",
       "",
       "Check that the server answers",
       ping,
       {},
       "It prints the time of one round trip, after connecting and logging in."},
  };
}

}  // namespace stillcached::client
