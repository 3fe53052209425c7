/// The fields of memcached's `stats` that describe features which stillcached does not have.
/// Monitoring tools read them without checking that they exist, so each is reported with a constant
/// value that is true of stillcached.
#pragma once

#include <array>
#include <string_view>

namespace stillcached {

/// Fields of `stats` that are always zero. They concern slab moves, the LRU lists and their
/// crawler, pooled reply objects, and the workers' log buffers.
inline constexpr auto kGeneralZeroes = std::to_array<std::string_view>({
    "response_obj_oom",
    "response_obj_count",
    "response_obj_bytes",
    "slab_reassign_rescues",
    "slab_reassign_chunk_rescues",
    "slab_reassign_inline_reclaim",
    "slab_reassign_busy_items",
    "slab_reassign_busy_deletes",
    "slab_reassign_busy_nomem",
    "slab_reassign_running",
    "slabs_moved",
    "lru_crawler_running",
    "lru_maintainer_juggles",
    "malloc_fails",
    "log_worker_dropped",
    "unexpected_napi_ids",
    "round_robin_fallback",
    "evicted_active",
    "crawler_items_checked",
    "lrutail_reflocked",
    "moves_to_cold",
    "moves_to_warm",
    "moves_within_lru",
    "direct_reclaims",
    "lru_bumps_dropped",
});

/// Fields of `stats items` that are always zero. As in a memcached whose LRU is not segmented, all
/// items count as cold.
inline constexpr auto kItemZeroes = std::to_array<std::string_view>({
    "number_hot",
    "number_warm",
    "age_hot",
    "age_warm",
    "tailrepairs",
    "evicted_active",
    "crawler_items_checked",
    "lrutail_reflocked",
    "moves_to_cold",
    "moves_to_warm",
    "moves_within_lru",
    "direct_reclaims",
    "hits_to_hot",
    "hits_to_warm",
    "hits_to_temp",
});

struct FixedSetting {
  std::string_view name;
  std::string_view value;
};

/// Fields of `stats settings` that never change. Each value has the same form as memcached's: a
/// whole number, a fraction, or yes/no.
inline constexpr auto kFixedSettings = std::to_array<FixedSetting>({
    {"growth_factor", "1.00"},
    {"num_threads_per_udp", "1"},
    {"hashpower_init", "0"},
    {"slab_reassign", "no"},
    {"slab_automove", "0"},
    {"slab_automove_ratio", "0.00"},
    {"slab_automove_window", "0"},
    {"slab_automove_freeratio", "0.000"},
    {"lru_crawler", "no"},
    {"lru_crawler_sleep", "0"},
    {"lru_crawler_tocrawl", "0"},
    {"tail_repair_time", "0"},
    {"lru_maintainer_thread", "no"},
    {"lru_segmented", "no"},
    {"hot_lru_pct", "0"},
    {"warm_lru_pct", "0"},
    {"hot_max_factor", "0.00"},
    {"warm_max_factor", "0.00"},
    {"temp_lru", "no"},
    {"temporary_ttl", "0"},
    {"worker_logbuf_size", "0"},
    {"inline_ascii_response", "no"},
    {"ext_low_ttl", "0"},
    {"ext_compact_under", "0"},
    {"ext_drop_under", "0"},
    {"ext_max_sleep", "0"},
    {"ext_max_frag", "0.00"},
    {"ext_drop_unread", "no"},
    {"ssl_wbuf_size", "0"},
    {"proxy_enabled", "no"},
    {"proxy_uring_enabled", "no"},
    {"num_napi_ids", "0"},
});

}  // namespace stillcached
