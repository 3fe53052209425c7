#pragma once

#include <chrono>
#include <concepts>
#include <cstddef>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>

namespace stillcached {

/// Thrown to stop a long task at its caller's request. It is not a runtime_error, so that no
/// handler mistakes it for a failure and tries another way.
struct Cancelled : std::exception {
  const char* what() const noexcept override { return "cancelled"; }
};

/// The callbacks through which a long task, such as a rebuild, reports to its caller and can be
/// cancelled. Thread-safe if the listeners are. A default-constructed Reporter discards everything.
class Reporter {
 public:
  using Line = std::function<void(std::string_view line)>;

  /// Each may be empty. The last two may throw Cancelled: they are called only where a crash would
  /// do no harm.
  struct Listeners {
    /// Takes lines for the operator.
    Line log = {};
    /// Takes the name of each phase, and then its lines of progress.
    Line status = {};
    /// Is called after each step of a phase.
    std::function<void()> checkpoint = {};
    /// Is called before a start drops items that its plan did not foresee dropping, whether by a
    /// flush_all or by eviction.
    std::function<void()> before_loss = {};
  };

  Reporter() = default;
  explicit Reporter(Listeners listeners) : listeners_(std::move(listeners)) {}
  template <std::invocable<std::string_view> Log>
    requires(!std::same_as<Log, Reporter>)
  // NOLINTNEXTLINE(google-explicit-constructor): a function that takes lines is a Reporter.
  Reporter(Log log) : listeners_{.log = std::move(log)} {}

  explicit operator bool() const { return static_cast<bool>(listeners_.log); }
  void operator()(std::string_view line) const {
    if (listeners_.log) listeners_.log(line);
  }
  void announce_loss() const {
    if (listeners_.before_loss) listeners_.before_loss();
  }

  Listeners& listeners() { return listeners_; }

 private:
  friend class Progress;
  using Time = std::chrono::steady_clock;
  static constexpr std::chrono::seconds kInterval{2};

  /// When the next line of progress is due. All copies of a Reporter and all phases share it, so
  /// that a long run of short phases still reports progress.
  struct Pace {
    std::mutex mutex;
    Time::time_point due = Time::now() + kInterval;
  };

  Listeners listeners_;
  std::shared_ptr<Pace> pace_ = std::make_shared<Pace>();
};

/// Reports the progress of one phase of a long task. The percentage done is logged every two
/// seconds, so a short task logs nothing. Thread-safe.
class Progress {
 public:
  Progress(const Reporter& report, std::string_view task, std::size_t steps)
      : listeners_(report.listeners_), pace_(*report.pace_), task_(task), steps_(steps) {
    if (listeners_.status && steps > 0) listeners_.status(task);
  }

  /// May throw Cancelled.
  void step() {
    if (listeners_.checkpoint) listeners_.checkpoint();
    const std::scoped_lock lock(pace_.mutex);
    ++steps_done_;
    if (Reporter::Time::now() < pace_.due) return;
    const std::string line =
        std::string(task_) + ": " + std::to_string(100 * steps_done_ / steps_) + "%";
    if (listeners_.log) listeners_.log(line);
    if (listeners_.status) listeners_.status(line);
    pace_.due = Reporter::Time::now() + Reporter::kInterval;
  }

 private:
  const Reporter::Listeners& listeners_;
  Reporter::Pace& pace_;
  const std::string_view task_;
  const std::size_t steps_;
  std::size_t steps_done_ = 0;
};

}  // namespace stillcached
