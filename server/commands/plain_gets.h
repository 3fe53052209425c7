#pragma once

#include <cstdint>

#include "core/batch.h"
#include "server/commands/conversation.h"
#include "server/commands/expiry.h"
#include "server/commands/request_observer.h"
#include "server/commands/zero_copy_values.h"
#include "server/monitoring/counters.h"

namespace stillcached {

/// The short way for the most frequent request: a get that only reads, and that finds nothing or a
/// small, ordinary item. It gives the reply that KeyCommand would, in fewer instructions.
/// It declines whatever needs a decision, so the meaning of a get is still written only there.
///
/// Each worker has its own instance. Not thread-safe.
class PlainGets {
 public:
  PlainGets(const Options& options, WorkerCounters& counters, RequestObserver& observer)
      : shows_cas_(options.features.cas), counters_(counters), observer_(observer) {}

  static bool is_plain(const protocol::Request& request) {
    return request.command == protocol::Command::get && request.wants_value && !request.ttl &&
           (request.dialect != protocol::Dialect::meta ||
            (request.counts_as_read && !request.wants_details && !request.vivify_ttl &&
             !request.recache_ttl && !request.expected_cas));
  }

  /// Appends the reply to the conversation's output, or returns false and does nothing. Requires a
  /// plain get that may run. See Batch::read_small_item for `candidate`.
  bool try_answer(Batch& batch, const protocol::Request& request, const Key& key,
                  Reference candidate, Conversation& conversation) {
    if (candidate == kNoReference) {
      batch.note_absence();
      observer_.observe_miss(batch, request, key);
      counters_.get.misses.add();
      encode_miss(request, conversation);
      return true;
    }
    return batch.read_small_item(key, candidate, [&](const SmallItem& item) {
      if (item.value.size() >= ZeroCopyValues::kLeastValueBytes) return false;
      observer_.observe_hit(batch, request, key, item.value.size());
      counters_.get.hits.add();
      encode_hit(batch, request, item, conversation);
      return true;
    });
  }

 private:
  static void encode_miss(const protocol::Request& request, Conversation& conversation) {
    if (request.dialect == protocol::Dialect::text)
      return conversation.encoder.text().end_key(request, conversation.output);
    protocol::Response response = protocol::kBlankResponse;
    response.outcome = protocol::Outcome::not_found;
    conversation.encoder.encode(request, response, conversation.output);
  }

  void encode_hit(const Batch& batch, const protocol::Request& request, const SmallItem& item,
                  Conversation& conversation) const {
    const std::uint64_t cas = shows_cas_ ? item.cas : 0;
    if (request.dialect == protocol::Dialect::text) {
      return conversation.encoder.text().encode_hit(request, item.client_flags, cas, item.value,
                                                    conversation.output);
    }
    const std::string_view value = item.value;
    protocol::Response response = protocol::kBlankResponse;
    response.client_flags = item.client_flags;
    response.cas = cas;
    response.value_bytes = value.size();
    response.value = {&value, 1};
    report_expiry(item.expiry, batch.now(), response);
    conversation.encoder.encode(request, response, conversation.output);
  }

  const bool shows_cas_;
  WorkerCounters& counters_;
  RequestObserver& observer_;
};

}  // namespace stillcached
