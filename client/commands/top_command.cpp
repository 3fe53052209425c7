/// The `top` command, which samples a server's statistics and keeps going if the server restarts.
#include <poll.h>

#include <limits>

#include "client/commands/command.h"
#include "client/commands/top_view.h"
#include "client/terminal/screen.h"

namespace stillcached::client {
namespace {

using Seconds = std::chrono::duration<double>;

Sample take_sample(Session& session) {
  Sample sample(Sample::Time::clock::now());
  sample.add("", session.stats(""));
  if (!sample.has("stillcached_version")) return sample;
  sample.add("index.", session.stats("index"));
  sample.add("pool.", session.stats("pool"));
  return sample;
}

/// Fetches a server's statistics for `top`, and keeps the last two samples so that rates can be
/// computed.
struct Sampler {
  /// Throws if the server cannot be reached. Only later failures are tolerated.
  explicit Sampler(Remote& server)
      : remote(server), before(take_sample(remote.session())), now(before) {}

  /// Takes a new sample. Returns the error message if that fails.
  std::optional<std::string> advance() {
    try {
      before = std::exchange(now, take_sample(remote.session()));
      return std::nullopt;
    } catch (const std::runtime_error& error) {
      remote.disconnect();
      return error.what();
    }
  }

  Remote& remote;
  Sample before;
  Sample now;
};

void draw_screens(Sampler& sampler, Output& output, Seconds interval) {
  const std::string title = fmt::format(
      "{}, every {} s; q quits", sampler.remote.endpoint().address.to_string(), interval.count());
  Screen screen(output);
  // The first pause is short, so that the screen does not stay empty.
  for (Seconds pause = std::min(interval, Seconds(0.2)); screen.pause(pause); pause = interval) {
    const std::optional<std::string> failure = sampler.advance();
    std::vector<std::string> lines =
        failure ? std::vector{*failure} : top_screen(sampler.before, sampler.now);
    lines.insert(lines.begin(), {title, ""});
    screen.draw(lines);
  }
}

/// Prints a line for each sample. Returns whether the last one succeeded.
bool write_rows(Sampler& sampler, Output& output, Seconds interval, std::uint64_t count) {
  output.write(top_heading() + "\n");
  std::optional<std::string> failure;
  while (count-- > 0) {
    output.flush();
    // Unlike a sleep, this ends at a signal.
    poll(nullptr, 0, static_cast<int>(interval.count() * 1000));
    throw_if_interrupted();
    failure = sampler.advance();
    failure ? print_message(*failure) : output.write(top_row(sampler.before, sampler.now) + "\n");
  }
  return !failure;
}

CommandResult top(Context& context, const Arguments& arguments) {
  double seconds = 1;
  auto count = std::numeric_limits<std::uint64_t>::max();
  arguments.read_number<double>("interval", seconds, 0.01, 86'400);
  arguments.read_number<std::uint64_t>("count", count, 1, count);
  Sampler sampler(context.remote);
  if (!arguments.has("count") && can_draw_on(STDOUT_FILENO)) {
    draw_screens(sampler, context.output, Seconds(seconds));
  } else if (!write_rows(sampler, context.output, Seconds(seconds), count)) {
    return {.status = ExitStatus::failure};
  }
  return {};
}

}  // namespace

Command top_command() {
  return {"top",
          "",
          "Watch requests, hits, memory, evictions and resizes",
          top,
          {{"interval", "SECONDS", "Between two samples (default: 1)", 'i'},
           {"count", "N", "Print that many lines, and end", 'n'}},
          "A terminal gets a screen, which q ends. Anything else gets a line a sample."};
}

}  // namespace stillcached::client
