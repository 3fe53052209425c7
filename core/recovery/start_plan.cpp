#include "core/recovery/start_plan.h"

#include <algorithm>
#include <cstring>

#include "core/index/index.h"
#include "core/pool/pool_clock.h"
#include "core/pool/pool_damage.h"
#include "core/recovery/damage.h"
#include "core/recovery/index_digest.h"

namespace stillcached {
namespace {

std::optional<std::string_view> known_engine(std::uint64_t word) {
  const auto* found = std::ranges::find(Index::kNames, word, engine_word);
  return found != Index::kNames.end() ? std::optional(*found) : std::nullopt;
}

/// Returns an empty string if the index is intact and can be reopened.
std::string_view reason_to_distrust_index(const Pool& pool) {
  const PoolRoot& root = pool.root();
  const IndexState state = root.index_state;
  if (state == IndexState::absent) return "it has no index";
  const std::optional<std::string_view> engine = engine_of(root);
  if (!engine) return kIndexIsDamaged;
  if (root.continuity_token == kTokenAfterFailedSync) return "a sync has failed";
  if (Index::residence_of(*engine) == Residence::memory) return "its index lives in memory";
  if (state == IndexState::in_use) {
    return pool.is_continuous()
               ? ""
               : "its machine or disk may have failed, or it is a copy of a pool in use";
  }
  const bool is_whole = state == IndexState::closed && root.index_digest == index_digest(pool);
  return is_whole ? "" : kIndexIsDamaged;
}

}  // namespace

std::uint64_t engine_word(std::string_view name) {
  std::uint64_t word = 0;
  CHECK(name.size() <= sizeof(word));
  std::memcpy(&word, name.data(), name.size());
  return word;
}

std::optional<std::string_view> engine_of(const PoolRoot& root) {
  return known_engine(root.engine);
}

bool was_down_too_long(const Pool& pool, const Clock& clock, const StartOptions& options) {
  return options.max_downtime && PoolClock::downtime(pool, clock) > *options.max_downtime &&
         !pool.segments().empty();
}

void require_sound_log(const Pool& pool, const Reporter& report, std::size_t thread_count) {
  for (const Damage& damage : find_log_damage(pool, report, thread_count)) {
    if (damage.newest_lost_era < pool.root().flush_all_era) continue;
    throw PoolDamage("its index must be rebuilt, and " + damage.what);
  }
}

StartPlan plan_for_own_index(const Pool& pool) {
  const PoolRoot& root = pool.root();
  StartPlan plan = {.era_ceiling = root.era_ceiling,
                    .own_engine = engine_of(root).value_or(Index::kNames.front()),
                    .why_rebuild = reason_to_distrust_index(pool)};
  if (plan.why_rebuild.empty()) {
    plan.index_start = root.index_state == IndexState::closed ? IndexStart::after_clean_stop
                                                              : IndexStart::after_crash;
  }
  return plan;
}

StartPlan plan_start(const Pool& pool, const Clock& clock, const StartOptions& options) {
  if (const std::vector<Damage> found = find_metadata_damage(pool); !found.empty()) {
    throw PoolDamage(found.front().what);
  }
  StartPlan plan = plan_for_own_index(pool);
  if (options.engine && *options.engine != plan.engine) {
    plan.engine = known_engine(engine_word(*options.engine)).value();
    plan.why_rebuild = "it is to have another engine";
  }
  plan.thread_count = options.thread_count;
  plan.is_stale = was_down_too_long(pool, clock, options);
  // If all items are about to be dropped, damage in the log does not matter.
  if (!plan.why_rebuild.empty() && !plan.is_stale) {
    require_sound_log(pool, options.report, plan.thread_count);
  }
  return plan;
}

}  // namespace stillcached
