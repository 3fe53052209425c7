#pragma once

namespace stillcached {

/// How a store found its pool.
enum class StartKind {
  empty,
  after_clean_stop,
  after_crash,             ///< of the process, or of a machine with DAX: the index survived
  rebuilt,                 ///< from the log: after a power cut, in a copy, or for another engine
  rebuilt_with_evictions,  ///< to make room for the index
  emptied,                 ///< since it was down too long
  resized,
  resized_with_evictions,
  reset,  ///< a damaged pool was set aside for this one
};

}  // namespace stillcached
