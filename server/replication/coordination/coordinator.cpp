#include "server/replication/coordination/coordinator.h"

#include <utility>

#include "server/replication/coordination/group_coordinator.h"
#include "server/replication/coordination/standby_coordinator.h"

namespace stillcached::replication {

std::unique_ptr<Coordinator> make_coordinator(Node& node, Settings settings, PoolAtStart pool) {
  if (settings.group.empty()) {
    return std::make_unique<StandbyCoordinator>(node, std::move(settings), pool);
  }
  return std::make_unique<GroupCoordinator>(node, std::move(settings), pool);
}

}  // namespace stillcached::replication
