/// Upgrades a pool of an earlier format to the present one, at a start or a repair.
///
/// A pool of format 1 is a valid pool of format 2 in which the new fields are zero. So only the
/// version changes, in both copies of the identity. That makes earlier releases refuse the pool.
#pragma once

#include "core/pool/pool.h"

namespace stillcached {

/// Whether both copies of the identity are intact, or in a state that an interrupted upgrade
/// leaves.
bool has_sound_identities(const Pool& pool);

/// Must be called before writing anything that an earlier format does not know. Also repairs a
/// damaged copy of the identity. It may be interrupted and run again, and is durable on return.
void upgrade_format(const Pool& pool);

}  // namespace stillcached
