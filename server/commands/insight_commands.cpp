#include "server/commands/insight_commands.h"

#include <memory>
#include <utility>

#include "protocol/key_text.h"

namespace stillcached {
namespace {

/// An entry names a client, so only administrators see those of other logins. A login's own entry
/// may be that of a denied request, or date from when it had other rights.
bool may_see(const Conversation& conversation, const insight::SlowRequest& request) {
  const Rights& rights = conversation.rights();
  const std::string& key = request.timing.key;
  return rights.is_admin() ||
         (request.user == conversation.login->user && (key.empty() || rights.may_read(key)));
}

}  // namespace

std::optional<std::vector<protocol::Statistic>> report_insight(Batch& batch,
                                                               const protocol::Request& request,
                                                               Conversation& conversation,
                                                               const Services& services) {
  using enum protocol::StatsGroup;
  const insight::Insight& insight = services.monitor.insight;
  const UnixTime now = batch.system_time();
  const insight::KeySelection keys = {
      .prefix = protocol::decode_percent_key(request.value).value_or(""),
      .may_see =
          [&conversation](std::string_view key) { return conversation.rights().may_read(key); },
      .delimiter = services.monitor.prefixes.delimiter()};
  switch (static_cast<protocol::StatsGroup>(request.number)) {
    case hot:
      return insight.hot_keys.report(keys, now);
    case misses:
      return insight.misses.report(keys, now);
    case sizing:
      return insight.sizing.report(now);
    case slow:
      return insight.slow_log.report(
          [&](const insight::SlowRequest& slow_request) {
            return may_see(conversation, slow_request);
          },
          services.options.features.dumps);
    default:
      break;
  }
  std::unique_ptr<insight::UsageSurvey>& survey = conversation.usage_survey;
  if (!survey) {
    conversation.timing.has_scanned = true;
    survey = std::make_unique<insight::UsageSurvey>(keys, services.store.stats(),
                                                    insight.largest_writes.keys(now));
  }
  if (!survey->advance(batch)) return std::nullopt;
  return std::exchange(survey, nullptr)->report(batch.now());
}

}  // namespace stillcached
