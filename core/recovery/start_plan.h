/// Decides how a pool is to be started: whether its index is reopened or rebuilt, or the pool is
/// refused. Planning only reads the pool, so one that is refused stays as it was, byte for byte.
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
  /// One of Index::kNames. If unset, a pool keeps its engine, and a new pool gets the default.
  std::optional<std::string> engine = std::nullopt;
  /// If the pool was down for longer than this, all items are dropped, as by flush_all.
  std::optional<UnixTime> max_downtime = std::nullopt;
  Reporter report = {};
  /// False for a pool that is opened only to copy items from or to it. Such a run does not end the
  /// pool's downtime.
  bool serves = true;
  /// How many threads read the log if the index must be rebuilt.
  std::size_t thread_count = 1;
};

inline constexpr std::string_view kIndexIsDamaged = "its index is damaged";

struct StartPlan {
  /// The pool's era ceiling when the plan was made. Every start raises the ceiling, so a different
  /// value shows that the plan is out of date.
  Era era_ceiling = 0;
  std::string_view own_engine;
  /// How the pool's own index can be opened; `empty` if it cannot.
  IndexStart index_start = IndexStart::empty;
  std::string_view engine = own_engine;
  /// Empty unless the index is to be rebuilt. If it is set by `plan_start`, the log has been found
  /// sound enough for a rebuild, or `is_stale` is true.
  std::string_view why_rebuild = {};
  bool is_stale = false;  ///< the pool was down for longer than `max_downtime`
  std::size_t thread_count = 1;
};

/// Throws PoolDamage if the pool must be refused.
StartPlan plan_start(const Pool& pool, const Clock& clock, const StartOptions& options);

/// Plans how the pool's existing index can be opened, without checking the log. Requires sound
/// metadata.
StartPlan plan_for_own_index(const Pool& pool);

/// Throws PoolDamage if a rebuild might bring back an item that was deleted or replaced.
void require_sound_log(const Pool& pool, const Reporter& report, std::size_t thread_count);

bool was_down_too_long(const Pool& pool, const Clock& clock, const StartOptions& options);

/// Returns the word that stands for an engine in the root: the bytes of the engine's name.
std::uint64_t engine_word(std::string_view name);
/// Returns nothing if the pool has never had an index, or if the root's engine word is damaged.
std::optional<std::string_view> engine_of(const PoolRoot& root);

}  // namespace stillcached
