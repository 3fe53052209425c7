#include "server/monitoring/connection_table.h"

#include <iterator>

#include <fmt/core.h>

namespace stillcached {

std::string Endpoint::address() const {
  if (transport == "unix") return host;
  return fmt::format("{}:{}", transport.ends_with('6') ? "[" + host + "]" : host, port);
}

ConnectionTable::Ticket ConnectionTable::add(int descriptor, Endpoint endpoint,
                                             const Endpoint* listener, UnixTime now) {
  const std::scoped_lock lock(mutex_);
  SocketEntry& entry = entries_.emplace_back(descriptor, std::move(endpoint), listener, now);
  if (listener != nullptr) {
    entry.state = SocketState::waiting;
    ++client_count_;
  }
  return {&entry, Remover{this, std::prev(entries_.end())}};
}

void ConnectionTable::Remover::operator()(SocketEntry* entry) const {
  const std::scoped_lock lock(table->mutex_);
  if (entry->listener != nullptr) --table->client_count_;
  table->entries_.erase(position);
}

void ConnectionTable::for_each(const std::function<void(const SocketEntry&)>& visit) const {
  const std::scoped_lock lock(mutex_);
  for (const SocketEntry& entry : entries_) visit(entry);
}

}  // namespace stillcached
