#include "server/insight/slow_log.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "server/insight/lines.h"

namespace stillcached::insight {
namespace {

std::size_t main_cause_of(const SlowRequest& request) {
  const RequestTiming::Delays& delays = request.timing.delays;
  return std::ranges::max_element(delays) - delays.begin();
}

std::int64_t in_microseconds(std::chrono::nanoseconds duration) {
  return duration_cast<std::chrono::microseconds>(duration).count();
}

}  // namespace

void SlowLog::add(SlowRequest request) {
  RequestTiming::Delays& delays = request.timing.delays;
  const auto waited = std::accumulate(delays.begin(), delays.end(), std::chrono::nanoseconds(0));
  delays[static_cast<std::size_t>(Delay::worker)] =
      request.duration - std::min(request.duration, waited);
  const std::size_t cause = main_cause_of(request);
  const std::scoped_lock lock(mutex_);
  ++totals_[cause];
  std::deque<SlowRequest>& queue = by_cause_[cause];
  if (queue.size() == kMostPerCause) queue.pop_front();
  queue.push_back(std::move(request));
}

void SlowLog::clear() {
  const std::scoped_lock lock(mutex_);
  for (std::deque<SlowRequest>& queue : by_cause_) queue.clear();
}

std::vector<protocol::Statistic> SlowLog::report(
    const std::function<bool(const SlowRequest&)>& may_see, bool shows_keys) const {
  Lines lines;
  lines.add("threshold_us", in_microseconds(threshold_));
  std::vector<SlowRequest> requests;
  {
    const std::scoped_lock lock(mutex_);
    lines.add("logged", std::accumulate(totals_.begin(), totals_.end(), std::uint64_t{0}));
    for (const std::deque<SlowRequest>& queue : by_cause_)
      std::ranges::copy_if(queue, std::back_inserter(requests), std::cref(may_see));
  }
  std::ranges::sort(requests, std::greater(), &SlowRequest::duration);
  for (const SlowRequest& request : requests) {
    const RequestTiming& timing = request.timing;
    lines.begin_row();
    lines.add("time", request.time);
    lines.add("duration_us", in_microseconds(request.duration));
    lines.add_bytes("client", request.client);
    if (!request.user.empty()) lines.add_bytes("user", request.user);
    lines.add_bytes("command", timing.command);
    if (shows_keys && !timing.key.empty()) lines.add_bytes("key", timing.key);
    lines.add("commands", timing.commands);
    lines.add_bytes("cause", kDelayNames[main_cause_of(request)]);
    for (std::size_t cause = 0; cause < kDelayNames.size(); ++cause)
      lines.add(fmt::format("{}_us", kDelayNames[cause]), in_microseconds(timing.delays[cause]));
  }
  return lines.take();
}

SlowLog::Totals SlowLog::totals() const {
  const std::scoped_lock lock(mutex_);
  return totals_;
}

}  // namespace stillcached::insight
