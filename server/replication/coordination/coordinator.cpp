#include "server/replication/coordination/coordinator.h"

#include <utility>

#include "server/replication/coordination/standby_coordinator.h"

namespace stillcached::replication {

std::unique_ptr<Coordinator> make_coordinator(Node& node, Settings settings, PoolAtStart pool) {
  return std::make_unique<StandbyCoordinator>(node, std::move(settings), pool);
}

}  // namespace stillcached::replication
