#include "server/replication/etcd/resolver.h"

#include <atomic>
#include <future>
#include <memory>

#include "tests/server/etcd/client_rig.h"

namespace stillcached::replication::etcd {
namespace {

/// A lookup that hangs until it is released.
struct HangingLookup {
  std::promise<void> release;
  std::shared_future<void> is_released = release.get_future();
  std::atomic<int> calls = 0;
};

Resolver::Lookup lookup_of(const std::shared_ptr<HangingLookup>& state) {
  return [state](const EtcdEndpoint&) {
    ++state->calls;
    state->is_released.wait();
    return Addresses{.error = "released"};
  };
}

using Resolving = ClientRig;

TEST_F(Resolving, WaitersShareOneLookupAndMayGiveUp) {
  const auto lookup = std::make_shared<HangingLookup>();
  Resolver resolver(io, {.host = "localhost"}, lookup_of(lookup));
  std::vector<std::string> errors;
  const Resolver::Callback note = [&](const Addresses& result) { errors.push_back(result.error); };
  const auto patient = std::make_shared<Resolver::Callback>(note);
  resolver.resolve(std::make_shared<Resolver::Callback>(note));
  resolver.resolve(patient);
  run_until([&] { return lookup->calls == 1; });
  lookup->release.set_value();
  run_until([&] { return !errors.empty(); });
  EXPECT_EQ(errors, std::vector<std::string>{"released"});
  EXPECT_EQ(lookup->calls, 1);
}

TEST_F(Resolving, AHungLookupHoldsUpNoDestructor) {
  const auto lookup = std::make_shared<HangingLookup>();
  const auto done = std::make_shared<Resolver::Callback>([](const Addresses&) { FAIL(); });
  {
    boost::asio::io_context short_lived;
    Resolver resolver(short_lived, {.host = "localhost"}, lookup_of(lookup));
    resolver.resolve(done);
    run_until([&] { return lookup->calls == 1; });
  }
  EXPECT_GT(lookup.use_count(), 1);
  lookup->release.set_value();
  run_until([&] { return lookup.use_count() == 1; });
}

TEST_F(Resolving, AnAddressNeedsNoLookup) {
  const auto lookup = std::make_shared<HangingLookup>();
  Resolver resolver(io, {.host = "::1", .port = 7}, lookup_of(lookup));
  Addresses addresses;
  const auto done =
      std::make_shared<Resolver::Callback>([&](const Addresses& result) { addresses = result; });
  resolver.resolve(done);
  run_until([&] { return !addresses.found.empty(); });
  EXPECT_TRUE(addresses.found[0].address().is_v6());
  EXPECT_EQ(addresses.found[0].port(), 7);
  EXPECT_EQ(lookup->calls, 0);
}

}  // namespace
}  // namespace stillcached::replication::etcd
