#pragma once

#include "server/commands/pipeline.h"
#include "tests/core/store_rig.h"

namespace stillcached::testing {

/// All that pipelines need around a rig's store, with room for `workers` of them.
struct ServicesRig {
  explicit ServicesRig(StoreRig& rig, std::size_t workers = 1)
      : options(with_workers(workers)),
        monitor(options, rig.clock),
        statistics(*rig.store, Medium::unnamed, monitor, options),
        services{options, *rig.store, monitor, statistics, credentials} {}

  static Options with_workers(std::size_t workers) {
    Options chosen;
    chosen.worker_threads = workers;
    return chosen;
  }

  Options options;
  Monitor monitor;
  Statistics statistics;
  Credentials credentials{options};
  Services services;
};

}  // namespace stillcached::testing
