/// Check bits for the references that are stored in the index. Records are aligned, so the two
/// lowest bits of a reference are free to hold a check. Without it, a flipped bit could produce a
/// reference to an older record of the same key, and that record's checksum would be valid.
#pragma once

#include "core/index/index_damage.h"
#include "core/pool/format.h"

namespace stillcached {

/// Adds the check: the reference modulo three, plus one. No power of two is a multiple of three, so
/// any single flipped bit is detected.
constexpr Reference guarded(Reference reference) { return reference | (reference % 3 + 1); }

constexpr Reference without_guard(Reference stored) { return stored & ~Reference{3}; }

constexpr bool has_sound_guard(Reference stored) {
  return guarded(without_guard(stored)) == stored;
}

[[noreturn, gnu::cold, gnu::noinline]] inline void throw_for_bad_guard() {
  throw IndexDamage("a reference fails its check");
}

inline Reference checked_reference(Reference stored) {
  if (!has_sound_guard(stored)) throw_for_bad_guard();
  return without_guard(stored);
}

}  // namespace stillcached
