#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/index/engine.h"

namespace stillcached {

/// Collects the faults and references that an engine's `self_check` finds, and reports a reference
/// that was counted twice. Used by one thread.
class ReferenceAudit {
 public:
  explicit ReferenceAudit(const ReferenceHasher& hasher) : hasher_(hasher) {}

  Hash hash_of(Reference reference) const {
    Hash hash = 0;
    hasher_.hash_all({&reference, 1}, {&hash, 1});
    return hash;
  }

  void count(Reference reference) { references_.push_back(reference); }

  void require(bool holds, std::string_view fault, std::size_t place) {
    if (!holds) audit_.report(std::string(fault) + " at " + std::to_string(place));
  }

  IndexAudit finish() {
    std::ranges::sort(references_);
    const auto repeats = std::ranges::unique(references_);
    if (!repeats.empty()) audit_.report("a reference lies in two slots");
    audit_.distinct_references = references_.size() - repeats.size();
    return std::move(audit_);
  }

 private:
  const ReferenceHasher& hasher_;
  std::vector<Reference> references_;
  IndexAudit audit_;
};

}  // namespace stillcached
