/// Reports individual requests, connections and evictions to watchers, the server's log and `stats
/// detail`. Keys are escaped, and values are never shown.
#pragma once

#include <string_view>

#include "core/batch.h"
#include "protocol/request.h"
#include "protocol/response.h"
#include "server/monitoring/monitor.h"

namespace stillcached {

/// The command's name in the text protocol, or `other` for a rare one.
std::string_view command_name(const protocol::Request& request);

/// `miss` is why a get found nothing.
void trace_request(Monitor& monitor, int descriptor, const protocol::Request& request,
                   const protocol::Response& response, Miss miss);

void trace_opened(Monitor& monitor, const SocketEntry& client);
/// `reason` is a word, such as `normal` or `idle_timeout`.
void trace_closed(Monitor& monitor, const SocketEntry& client, std::string_view reason);

/// Reports a store's evictions to watchers. It must be constructed before the store's Housekeeping,
/// and outlive it.
class EvictionTracer final : private EvictionListener {
 public:
  EvictionTracer(Store& store, Monitor& monitor) : store_(store), monitor_(monitor) {
    store.set_eviction_listener(this);
  }
  EvictionTracer(const EvictionTracer&) = delete;
  EvictionTracer& operator=(const EvictionTracer&) = delete;
  ~EvictionTracer() override { store_.set_eviction_listener(nullptr); }

 private:
  bool is_listening() const override { return monitor_.watchers.wants(protocol::Event::eviction); }
  void note_eviction(std::string_view key, UnixTime expiry, const ItemDetails& details,
                     UnixTime now) override;

  Store& store_;
  Monitor& monitor_;
};

}  // namespace stillcached
