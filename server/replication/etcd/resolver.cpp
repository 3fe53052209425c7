#include "server/replication/etcd/resolver.h"

#include <netdb.h>
#include <pthread.h>

#include <cstring>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

#include <boost/asio/post.hpp>

namespace stillcached::replication::etcd {

Addresses look_up_addresses(const EtcdEndpoint& endpoint) {
  addrinfo wanted{};
  wanted.ai_socktype = SOCK_STREAM;
  addrinfo* list = nullptr;
  const int status =
      getaddrinfo(endpoint.host.c_str(), std::to_string(endpoint.port).c_str(), &wanted, &list);
  if (status != 0) return {.error = gai_strerror(status)};
  Addresses addresses;
  for (const addrinfo* entry = list; entry != nullptr; entry = entry->ai_next) {
    std::memcpy(addresses.found.emplace_back().data(), entry->ai_addr, entry->ai_addrlen);
  }
  freeaddrinfo(list);
  return addresses;
}

/// Shared with the thread of a lookup, which may outlive both the resolver and `io`.
struct Resolver::Mailbox : std::enable_shared_from_this<Mailbox> {
  /// Thread-safe.
  void deliver(Addresses addresses) {
    const std::scoped_lock lock(mutex);
    if (io == nullptr) return;
    boost::asio::post(*io, [self = shared_from_this(), addresses = std::move(addresses)] {
      self->is_looking_up = false;
      for (const std::weak_ptr<Callback>& waiter : std::exchange(self->waiters, {})) {
        const std::shared_ptr<Callback> done = waiter.lock();
        if (done && self->io != nullptr) (*done)(addresses);
      }
    });
  }

  std::mutex mutex;
  boost::asio::io_context* io = nullptr;  ///< cleared under `mutex`, by the resolver's destructor

  // Only the thread that runs `io` uses these.
  bool is_looking_up = false;
  std::vector<std::weak_ptr<Callback>> waiters;
};

Resolver::Resolver(boost::asio::io_context& io, EtcdEndpoint endpoint, Lookup lookup)
    : endpoint_(std::move(endpoint)),
      lookup_(std::move(lookup)),
      mailbox_(std::make_shared<Mailbox>()) {
  mailbox_->io = &io;
}

Resolver::~Resolver() {
  const std::scoped_lock lock(mailbox_->mutex);
  mailbox_->io = nullptr;
}

void Resolver::resolve(std::weak_ptr<Callback> done) {
  std::erase_if(mailbox_->waiters, [](const auto& waiter) { return waiter.expired(); });
  mailbox_->waiters.push_back(std::move(done));
  if (!std::exchange(mailbox_->is_looking_up, true)) start_lookup();
}

void Resolver::start_lookup() {
  boost::system::error_code is_name;
  const auto address = boost::asio::ip::make_address(endpoint_.host, is_name);
  if (!is_name) return mailbox_->deliver({.found = {{address, endpoint_.port}}});
  try {
    std::thread([mailbox = mailbox_, lookup = lookup_, endpoint = endpoint_] {
      pthread_setname_np(pthread_self(), "etcd-resolver");
      mailbox->deliver(lookup(endpoint));
    }).detach();
  } catch (const std::system_error& error) {
    mailbox_->deliver({.error = error.what()});
  }
}

}  // namespace stillcached::replication::etcd
