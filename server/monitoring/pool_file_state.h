#pragma once

namespace stillcached {

/// Whether the name that -e gave still leads to the file that is being served.
enum class PoolFileState {
  none,  ///< the pool is not a file
  in_place,
  unknown,  ///< the look-up failed, but the file is not known to be deleted
  deleted,
  moved,     ///< the name does not exist, but the file still has another name
  replaced,  ///< the name leads to another file
};

/// Whether the next start would not find the items.
inline bool is_lost(PoolFileState state) { return state >= PoolFileState::deleted; }

}  // namespace stillcached
