#pragma once

#include <cstddef>

#include "core/catalog/catalog.h"
#include "core/cleaner/quota_meter.h"
#include "core/cleaner/survey.h"

namespace stillcached {

/// Decides when to replace the index with a fresh one, and moves the keys across; see index.h. The
/// index is replaced when it is mostly empty, or when it refuses a key though it is far from full.
/// For the cleaner's thread.
class IndexReplacement {
 public:
  struct Outcome {
    bool has_more_work = false;
    /// The index has refused a key, and the only remedy is to hold fewer keys.
    bool is_index_full = false;
  };

  IndexReplacement(Catalog& catalog, EpochParticipant& participant, QuotaMeter& quota_meter)
      : catalog_(catalog), participant_(participant), quota_meter_(quota_meter) {}

  /// Does about as much work as cleaning that many `segments`.
  Outcome step(const Survey& survey, std::size_t segments);

 private:
  bool would_help(const Survey& survey);
  bool begin();
  InsertOutcome move_some(std::size_t most_work);
  InsertOutcome move(Reference seen);

  Catalog& catalog_;
  EpochParticipant& participant_;
  QuotaMeter& quota_meter_;
};

}  // namespace stillcached
