/// Decides how a pool is to be started, without changing it. So a pool that is refused stays as it
/// was, byte for byte.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/clock.h"
#include "core/base/progress.h"
#include "core/index/engine.h"
#include "core/log/eras.h"

namespace stillcached {

struct StartOptions {
  /// One of Index::kNames. Left out, a pool keeps its engine, and a new one gets the default.
  std::optional<std::string> engine = std::nullopt;
  /// After a longer outage, all items are flushed.
  std::optional<UnixTime> max_downtime = std::nullopt;
  Reporter report = {};
  /// False for a pool that is only copied from or to: its outage goes on.
  bool serves = true;
  /// How many read the log if the index must be rebuilt.
  std::size_t thread_count = 1;
};

inline constexpr std::string_view kIndexIsDamaged = "its index is damaged";

struct StartPlan {
  /// Every start raises the pool's, so this tells whether the plan is still about that pool.
  Era era_ceiling = 0;
  std::string_view own_engine;
  /// How the pool's own index can be opened; `empty` if it cannot.
  IndexStart index_start = IndexStart::empty;
  std::string_view engine = own_engine;
  /// Empty unless the index is to be rebuilt. Then the log was found fit for that, or is stale.
  std::string_view why_rebuild = {};
  bool is_stale = false;  ///< since the outage was too long
  std::size_t thread_count = 1;
};

/// Throws PoolDamage.
StartPlan plan_start(const Pool& pool, const Clock& clock, const StartOptions& options);

/// How the pool's own index can be opened, whatever the log holds. Requires sound metadata.
StartPlan plan_for_own_index(const Pool& pool);

/// Throws PoolDamage if a rebuild might bring back an item that was deleted or replaced.
void require_sound_log(const Pool& pool, const Reporter& report, std::size_t thread_count);

bool was_down_too_long(const Pool& pool, const Clock& clock, const StartOptions& options);

/// The root names an engine by the bytes of its name.
std::uint64_t engine_word(std::string_view name);
/// Nothing if the pool has never had an index, or the word is damaged.
std::optional<std::string_view> engine_of(const PoolRoot& root);

}  // namespace stillcached
