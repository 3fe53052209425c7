/// The `top` command, which samples a server's statistics and keeps going if the server restarts.
#include <poll.h>

#include <algorithm>
#include <limits>

#include "client/commands/command.h"
#include "client/commands/insight_commands.h"
#include "client/commands/top_view.h"
#include "client/terminal/screen.h"

namespace stillcached::client {
namespace {

using Seconds = std::chrono::duration<double>;
using Clock = std::chrono::steady_clock;

/// Views are numbered in the order of their keys: the overview, and then those of kInsightViews.
constexpr std::size_t kOverview = 0;
constexpr std::size_t kViewCount = 1 + kInsightViews.size();

const InsightView& insight_view(std::size_t view) { return *kInsightViews.at(view - 1); }

std::string_view view_name(std::size_t view) {
  return view == kOverview ? "overview" : insight_view(view).name;
}

std::size_t find_view(std::string_view name) {
  for (std::size_t view = 0; view < kViewCount; ++view) {
    if (view_name(view) == name) return view;
  }
  throw std::invalid_argument("--view takes overview, hot, usage, misses, sizing or slow, not " +
                              quote(name));
}

/// Returns the view that is shown after the user has typed `key` in `view`.
std::size_t view_after_key(std::size_t view, char key) {
  if (key == '\t') return (view + 1) % kViewCount;
  const auto number = static_cast<std::size_t>(key - '1');
  return number < kViewCount ? number : view;
}

std::string legend_line(std::size_t current) {
  std::string line;
  for (std::size_t view = 0; view < kViewCount; ++view) {
    const std::string entry = fmt::format("{} {}", view + 1, view_name(view));
    line += view == current ? "[" + entry + "] " : " " + entry + "  ";
  }
  return line + " Tab next";
}

/// The time between two requests for a view.
Seconds interval_of(std::size_t view, Seconds interval) {
  return view == kOverview ? interval
                           : std::max<Seconds>(interval, insight_view(view).min_interval);
}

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

/// Fetches the views other than the overview for the screen. It keeps each reply for the view's
/// `min_interval`, so that switching back and forth does not make the server work more.
class InsightScreens {
 public:
  explicit InsightScreens(Remote& remote) : remote_(remote) {}

  /// Returns the view, with as many rows of its tables as fit in `height` lines; or else one line
  /// that says why there is none.
  Lines lines(std::size_t view, std::size_t height) {
    const InsightView& insight = insight_view(view);
    Fetched& fetched = fetched_.at(view);
    try {
      if (!fetched.reply || Clock::now() - fetched.time >= insight.min_interval)
        fetched = {fetch_insight(remote_.session(), insight), Clock::now()};
    } catch (const UnknownStatistics& error) {
      return {error.what()};
    } catch (const RequestRefused& error) {
      return {error.what()};
    } catch (const std::runtime_error& error) {
      remote_.disconnect();
      return {error.what()};
    }
    ViewOptions options = default_view_options();
    // The screen erases the rest of each line, which takes the last column of a full one with it.
    --options.columns;
    options.max_rows = std::max<std::size_t>(height, 1);
    Lines lines = insight.text(*fetched.reply, options);
    while (lines.size() > height && options.max_rows > 1) {
      // A row less saves up to two lines, since a view has up to two tables.
      options.max_rows -=
          std::clamp<std::size_t>((lines.size() - height) / 2, 1, options.max_rows - 1);
      lines = insight.text(*fetched.reply, options);
    }
    return lines;
  }

 private:
  struct Fetched {
    std::optional<InsightReply> reply;
    Clock::time_point time;
  };

  Remote& remote_;
  std::array<Fetched, kViewCount> fetched_;
};

Clock::time_point time_after(Seconds pause) {
  return Clock::now() + std::chrono::duration_cast<Clock::duration>(pause);
}

void draw_screens(Remote& remote, Output& output, Seconds interval, std::size_t view) {
  Sampler sampler(remote);
  InsightScreens insight(remote);
  Screen screen(output);
  // It is sampled in every view, so that its rates are current when the user comes back to it.
  Lines overview;
  std::optional<std::string> failure;
  // The first pause is short, so that the screen does not stay empty.
  Clock::time_point next_sample = time_after(std::min(interval, Seconds(0.2)));
  while (true) {
    if (const std::optional<char> key = screen.read_key(next_sample)) {
      if (key == 'q' || key == 'Q') return;
      const std::size_t chosen = view_after_key(view, *key);
      if (chosen == view) continue;
      view = chosen;
    } else {
      failure = sampler.advance();
      overview = failure ? Lines{*failure} : top_screen(sampler.before, sampler.now);
      next_sample = time_after(interval);
    }
    Lines lines = {fmt::format("{}, every {} s; q quits", remote.endpoint().address.to_string(),
                               interval_of(view, interval).count()),
                   legend_line(view), ""};
    const std::size_t height =
        std::max(size_of_terminal(STDOUT_FILENO).rows, lines.size()) - lines.size();
    const Lines body = view == kOverview || failure ? overview : insight.lines(view, height);
    lines.insert(lines.end(), body.begin(), body.end());
    screen.draw(lines);
    // A slow server must not leave the keyboard without a turn.
    next_sample = std::max(next_sample, time_after(Seconds(0.005)));
  }
}

void flush_and_pause(Output& output, Seconds interval) {
  output.flush();
  // Unlike a sleep, this ends at a signal.
  poll(nullptr, 0, static_cast<int>(interval.count() * 1000));
  throw_if_interrupted();
}

/// Prints a line for each sample. Returns whether the last one succeeded.
bool write_rows(Remote& remote, Output& output, Seconds interval, std::uint64_t count) {
  Sampler sampler(remote);
  output.write(top_heading() + "\n");
  std::optional<std::string> failure;
  while (count-- > 0) {
    flush_and_pause(output, interval);
    failure = sampler.advance();
    failure ? print_message(*failure) : output.write(top_row(sampler.before, sampler.now) + "\n");
  }
  return !failure;
}

/// Prints a whole view for each sample. Returns whether the last one succeeded, and throws if the
/// first fails.
bool write_views(Remote& remote, Output& output, Seconds interval, std::uint64_t count,
                 const InsightView& view) {
  bool has_failed = false;
  for (std::uint64_t number = 0; number < count; ++number) {
    if (number > 0) flush_and_pause(output, interval);
    Lines lines;
    try {
      const InsightReply reply = fetch_insight(remote.session(), view);
      lines = view.text(reply, default_view_options());
      lines.emplace_back();
    } catch (const std::runtime_error& error) {
      if (number == 0) throw;
      remote.disconnect();
      print_message(error.what());
    }
    has_failed = lines.empty();
    for (const std::string& line : lines) output.write(line + "\n");
  }
  return !has_failed;
}

CommandResult top(Context& context, const Arguments& arguments) {
  double seconds = 1;
  auto count = std::numeric_limits<std::uint64_t>::max();
  arguments.read_number<double>("interval", seconds, 0.01, 86'400);
  arguments.read_number<std::uint64_t>("count", count, 1, count);
  const std::size_t view = find_view(arguments.value("view").value_or("overview"));
  if (!arguments.has("count") && can_draw_on(STDOUT_FILENO)) {
    draw_screens(context.remote, context.output, Seconds(seconds), view);
    return {};
  }
  const Seconds interval = interval_of(view, Seconds(seconds));
  const bool has_succeeded =
      view == kOverview
          ? write_rows(context.remote, context.output, interval, count)
          : write_views(context.remote, context.output, interval, count, insight_view(view));
  return {.status = has_succeeded ? ExitStatus::ok : ExitStatus::failure};
}

}  // namespace

Command top_command() {
  return {"top",
          "",
          "Watch requests, hits, memory, evictions and resizes",
          top,
          {{"interval", "SECONDS", "Between two samples (default: 1)", 'i'},
           {"count", "N", "Print that many samples, and end", 'n'},
           {"view", "NAME", "overview, hot, usage, misses, sizing or slow"}},
          "A terminal gets a screen: 1 to 6 and Tab switch the view, and q ends it.\n"
          "Anything else gets a line a sample, or the tables of another view.\n"
          "usage is fetched at most every 10 s, since the server reads many items for it."};
}

}  // namespace stillcached::client
