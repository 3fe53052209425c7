#pragma once

#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "tests/core/store_rig.h"

namespace stillcached::testing {

/// A broken promise. Not a runtime_error, which recovery might take for its own.
struct Violation : std::logic_error {
  using std::logic_error::logic_error;
};

/// What a key holds. Its value is value_of(tag, bytes), so an append only makes it longer.
struct KeyState {
  std::uint32_t tag = 0;  ///< zero: absent
  std::uint32_t bytes = 0;
  std::uint32_t client_flags = 0;
  UnixTime expiry = kNever;
  std::uint64_t cas = 0;  ///< zero: a new one, not seen yet

  bool is_absent() const { return tag == 0; }
  bool operator==(const KeyState&) const = default;

  bool matches(const Stored& found) const {
    return !is_absent() && bytes == found.value.size() && client_flags == found.client_flags &&
           expiry == found.expiry && (cas == 0 || cas == found.cas) &&
           found.value == value_of(tag, bytes);
  }
};

inline std::string describe_mismatch(std::size_t key, const std::optional<Stored>& found,
                                     const std::vector<KeyState>& allowed) {
  std::ostringstream text;
  text << key_of(key) << " is ";
  found ? text << "version " << found->value.substr(0, found->value.find(':')) << " of "
               << found->value.size() << " bytes, cas " << found->cas << ", expiry "
               << found->expiry
        : text << "missing";
  text << ", and may only be:";
  for (const KeyState& state : allowed) {
    text << " (version " << state.tag << " of " << state.bytes << " bytes, cas " << state.cas
         << ", expiry " << state.expiry << ")";
  }
  return text.str();
}

/// No simulation damages its pool.
inline void require_no_damage(Store& store) {
  const Catalog& catalog = store.catalog();
  if (catalog.damage_found() > 0 || catalog.index_health().rebuilds() > 0 ||
      catalog.index_health().is_damaged() ||
      (store.has_tier() && store.tier_counters().lost_items.value() > 0)) {
    throw Violation("a crash or a race was taken for damage");
  }
}

}  // namespace stillcached::testing
