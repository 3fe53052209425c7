#pragma once

namespace stillcached {

/// Whether the name that -e gave still leads to the file that is being served.
enum class PoolFileState {
  none,  ///< the pool is no file
  in_place,
  unknown,  ///< the name cannot be looked up, and the file has one
  deleted,
  moved,     ///< the name leads nowhere, and the file has another
  replaced,  ///< the name leads to another file
};

/// Whether the next start would not find the items.
inline bool is_lost(PoolFileState state) { return state >= PoolFileState::deleted; }

}  // namespace stillcached
