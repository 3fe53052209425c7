#include "server/commands/request_observer.h"

#include <algorithm>
#include <bit>

#include "server/commands/expiry.h"
#include "server/commands/item_use.h"

namespace stillcached {
namespace {

std::size_t picks_per_second(std::size_t worker_count) {
  return std::max<std::size_t>(2048 / worker_count, 256);
}

std::size_t transferred_bytes(const protocol::Request& request,
                              const protocol::Response& response) {
  if (request.command == protocol::Command::store) return request.value.size();
  return request.wants_value && !response.is_unchanged ? response.value_bytes : 0;
}

}  // namespace

RequestObserver::RequestObserver(insight::Insight& insight, std::size_t worker_count)
    : requests_(picks_per_second(worker_count), std::bit_cast<std::uintptr_t>(&requests_)),
      misses_(picks_per_second(worker_count), std::bit_cast<std::uintptr_t>(&misses_)),
      insight_(insight) {}

[[gnu::noinline]] void RequestObserver::begin_second(const Batch& batch, UnixTime now) {
  insight_.sizing.begin_second(now);
  now_ = now;
  requests_.begin_second(now);
  misses_.begin_second(now);
  remembered_keys_ = batch.remembered_keys();
  remembered_miss_size_ = kMissSize * static_cast<std::uint64_t>(remembered_keys_.weight());
}

[[gnu::noinline]] void RequestObserver::observe_get(const Batch& batch,
                                                    const protocol::Request& request,
                                                    const Key& key, protocol::Outcome outcome,
                                                    std::size_t value_bytes) {
  protocol::Response response = protocol::kBlankResponse;
  response.outcome = outcome;
  response.value_bytes = value_bytes;
  observe(batch, request, key, response);
}

[[gnu::noinline]] void RequestObserver::count_request(const protocol::Request& request,
                                                      const Key& key,
                                                      const protocol::Response& response) {
  insight_.hot_keys.add(key,
                        {.value_bytes = transferred_bytes(request, response),
                         .is_miss = is_miss(request, response),
                         .is_write = item_use_of(request) == ItemUse::write},
                        requests_.take(size_of(response.value_bytes)), now_);
}

[[gnu::noinline]] void RequestObserver::count_miss(const Batch& batch, const Key& key) {
  insight_.misses.add(key, batch.remembered_keys(), batch.explain_miss(key),
                      misses_.take(size_of_miss(key)), now_);
}

[[gnu::noinline]] void RequestObserver::simulate(const Batch& batch,
                                                 const protocol::Request& request, const Key& key,
                                                 const protocol::Response& response) {
  using enum protocol::Command;
  insight::Sizing& sizing = insight_.sizing;
  if (is_miss(request, response)) return sizing.note_miss(key.hash, batch.explain_miss(key), now_);
  // A key that this store lacks may still be there in a larger one.
  if (request.command == remove && response.outcome != protocol::Outcome::exists) {
    if (!request.invalidates && !request.keeps_key) sizing.note_delete(key.hash, now_);
    return;
  }
  if (response.outcome != protocol::Outcome::ok || request.command == inspect) return;

  const std::size_t item_bytes = key.bytes.size() + response.value_bytes;
  protocol::Response lifetime = response;
  if (request.command == get) {
    sizing.note_hit(key.hash, item_bytes, now_);
    if (!request.ttl) return;
    report_expiry(expiry_for(*request.ttl, batch), batch.now(), lifetime);
  }
  if (lifetime.expires && lifetime.seconds_left == 0) return sizing.note_delete(key.hash, now_);
  request.command == get ? sizing.note_touch(key.hash, lifetime.seconds_left, now_)
                         : sizing.note_set(key.hash, item_bytes, lifetime.seconds_left, now_);
}

}  // namespace stillcached
