#pragma once

namespace stillcached {

/// The state in which a store found its pool at the start, and what it did about it.
enum class StartKind {
  empty,
  after_clean_stop,
  after_crash,             ///< of the process, or of a machine with DAX: the index survived
  rebuilt,                 ///< from the log: after a power cut, in a copy, or for another engine
  rebuilt_with_evictions,  ///< to make room for the index
  emptied,                 ///< since it was down for longer than --max-downtime
  resized,
  resized_with_evictions,
  reset,  ///< a damaged pool was replaced with this empty one
};

}  // namespace stillcached
