#include "server/commands/insight_commands.h"

#include <memory>
#include <utility>

#include "protocol/key_text.h"

namespace stillcached {

std::optional<std::vector<protocol::Statistic>> report_insight(Batch& batch,
                                                               const protocol::Request& request,
                                                               Conversation& conversation,
                                                               const Services& services) {
  using enum protocol::StatsGroup;
  const insight::Insight& insight = services.monitor.insight;
  const UnixTime now = batch.system_time();
  const insight::KeySelection keys = {
      .prefix = protocol::decode_percent_key(request.value).value_or(""),
      .delimiter = services.monitor.prefixes.delimiter()};
  switch (static_cast<protocol::StatsGroup>(request.number)) {
    case hot:
      return insight.hot_keys.report(keys, now);
    case misses:
      return insight.misses.report(keys, now);
    case sizing:
      return insight.sizing.report(now);
    case slow:
      return insight.slow_log.report([](const insight::SlowRequest&) { return true; },
                                     services.options.features.dumps);
    default:
      break;
  }
  std::unique_ptr<insight::UsageSurvey>& survey = conversation.usage_survey;
  if (!survey) {
    survey = std::make_unique<insight::UsageSurvey>(keys, services.store.stats(),
                                                    insight.largest_writes.keys(now));
  }
  if (!survey->advance(batch)) return std::nullopt;
  return std::exchange(survey, nullptr)->report(batch.now());
}

}  // namespace stillcached
