/// Takes a pool of an earlier format to the present one.
///
/// A pool of format 1 is a valid one of format 2, in which the new fields are zero. So only the
/// version changes, in both copies of the identity. That keeps earlier releases off the pool.
#pragma once

#include "core/pool/pool.h"

namespace stillcached {

/// Whether both copies of the identity are sound, or as an upgrade that was cut short leaves them.
bool has_sound_identities(const Pool& pool);

/// Must precede the first write that an earlier format does not know. Also mends a damaged copy of
/// the identity. It may be cut short and run again, and is durable on return.
void upgrade_format(const Pool& pool);

}  // namespace stillcached
