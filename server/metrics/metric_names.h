/// Maps lines of `stats` to Prometheus metrics. A metric whose name ends in _total is a counter,
/// and any other is a gauge, unless its entry gives a type.
#pragma once

#include <array>
#include <string_view>

namespace stillcached {

struct MetricName {
  std::string_view statistic;
  std::string_view metric;
  std::string_view help;
  std::string_view type = {};
};

// The first four tables have the names and types of Prometheus's memcached exporter.

inline constexpr auto kGeneralMetrics = std::to_array<MetricName>({
    {"uptime", "memcached_uptime_seconds", "Time since the server began to serve.", "counter"},
    {"time", "memcached_time_seconds", "The server's Unix time."},
    {"rusage_user", "memcached_process_user_cpu_seconds_total", "CPU time in the program."},
    {"rusage_system", "memcached_process_system_cpu_seconds_total", "CPU time in the kernel."},
    {"max_connections", "memcached_max_connections", "The value of -c."},
    {"curr_connections", "memcached_current_connections", "Clients that are connected."},
    {"total_connections", "memcached_connections_total", "Connections accepted."},
    {"rejected_connections", "memcached_connections_rejected_total", "Connections over -c."},
    {"conn_yields", "memcached_connections_yielded_total", "Turns that a connection used up."},
    {"listen_disabled_num", "memcached_connections_listener_disabled_total",
     "Times that accepting paused for lack of descriptors."},
    {"accepting_conns", "memcached_accepting_connections", "0 during such a pause."},
    {"bytes_read", "memcached_read_bytes_total", "Bytes from clients."},
    {"bytes_written", "memcached_written_bytes_total", "Bytes to clients."},
    {"limit_maxbytes", "memcached_limit_bytes", "Room for items and index."},
    {"bytes", "memcached_current_bytes", "Size of the live items."},
    {"curr_items", "memcached_current_items", "Live items."},
    {"total_items", "memcached_items_total", "Items stored."},
    {"evictions", "memcached_items_evicted_total", "Live items dropped for room."},
    {"reclaimed", "memcached_items_reclaimed_total", "Expired or flushed items freed."},
    {"store_too_large", "memcached_item_too_large_total", "Values refused as over -I."},
    {"store_no_memory", "memcached_item_no_memory_total", "Writes refused for lack of room."},
    {"direct_reclaims", "memcached_direct_reclaims_total", "Always 0: only the cleaner frees."},
    {"lru_crawler_starts", "memcached_lru_crawler_starts_total", "Listings of the keys begun."},
    {"crawler_reclaimed", "memcached_lru_crawler_reclaimed_total", "Items that the cleaner freed."},
    {"crawler_items_checked", "memcached_lru_crawler_items_checked_total",
     "Always 0: expiry takes no crawl."},
    {"moves_to_cold", "memcached_lru_crawler_moves_to_cold_total",
     "Always 0: there is one LRU list."},
    {"moves_to_warm", "memcached_lru_crawler_moves_to_warm_total",
     "Always 0: there is one LRU list."},
    {"moves_within_lru", "memcached_lru_crawler_moves_within_lru_total",
     "Always 0: there is one LRU list."},
    {"auth_errors", "stillcached_login_failures_total", "Wrong logins."},
    {"auth_denials", "stillcached_denied_requests_total", "Requests beyond a login's rights."},
    {"ssl_handshake_errors", "stillcached_tls_handshake_failures_total", "Failed TLS handshakes."},
    {"read_buf_bytes", "stillcached_buffer_bytes", "Buffers that connections hold."},
    {"read_buf_oom", "stillcached_buffer_drops_total", "Connections closed to free buffers."},
});

inline constexpr auto kSlabMetrics = std::to_array<MetricName>({
    {"1:chunk_size", "memcached_slab_chunk_size_bytes", "What records are aligned to."},
    {"1:chunks_per_page", "memcached_slab_chunks_per_page", "Such chunks in a segment."},
    {"1:total_pages", "memcached_slab_current_pages", "Segments of the log."},
    {"1:total_chunks", "memcached_slab_current_chunks", "Chunks in the log."},
    {"1:used_chunks", "memcached_slab_chunks_used", "Chunks of live items."},
    {"1:free_chunks", "memcached_slab_chunks_free", "Other chunks."},
    {"1:free_chunks_end", "memcached_slab_chunks_free_end", "Always 0."},
    {"total_malloced", "memcached_malloced_bytes", "Size of the log."},
});

inline constexpr auto kItemMetrics = std::to_array<MetricName>({
    {"items:1:number", "memcached_slab_current_items", "Live items."},
    {"items:1:age", "memcached_slab_items_age_seconds", "Age of the oldest live segment."},
    {"items:1:mem_requested", "memcached_slab_mem_requested_bytes", "Size of the live items.",
     "counter"},
    {"items:1:evicted", "memcached_slab_items_evicted_total", "Live items dropped for room."},
    {"items:1:evicted_nonzero", "memcached_slab_items_evicted_nonzero_total",
     "Evicted items that had an expiry."},
    {"items:1:evicted_unfetched", "memcached_slab_items_evicted_unfetched_total",
     "Evicted items that were never read."},
    {"items:1:evicted_time", "memcached_slab_items_evicted_time_seconds",
     "How long the last evicted item had been idle.", "counter"},
    {"items:1:outofmemory", "memcached_slab_items_outofmemory_total",
     "Writes refused for lack of room."},
    {"items:1:reclaimed", "memcached_slab_items_reclaimed_total",
     "Expired or flushed items freed."},
    {"items:1:expired_unfetched", "memcached_slab_items_expired_unfetched_total",
     "Freed items that were never read."},
    {"items:1:crawler_reclaimed", "memcached_slab_items_crawler_reclaimed_total",
     "Items that the cleaner freed."},
    {"items:1:tailrepairs", "memcached_slab_items_tailrepairs_total", "Always 0."},
    {"items:1:moves_to_cold", "memcached_slab_items_moves_to_cold_total",
     "Always 0: there is one LRU list."},
    {"items:1:moves_to_warm", "memcached_slab_items_moves_to_warm_total",
     "Always 0: there is one LRU list."},
    {"items:1:moves_within_lru", "memcached_slab_items_moves_within_lru_total",
     "Always 0: there is one LRU list."},
    {"items:1:number_hot", "memcached_slab_hot_items", "Always 0: there is one LRU list."},
    {"items:1:number_warm", "memcached_slab_warm_items", "Always 0: there is one LRU list."},
    {"items:1:number_cold", "memcached_slab_cold_items", "Live items, which all count as cold."},
    {"items:1:age_hot", "memcached_slab_hot_age_seconds", "Always 0: there is one LRU list."},
    {"items:1:age_warm", "memcached_slab_warm_age_seconds", "Always 0: there is one LRU list."},
});

inline constexpr auto kExtstoreMetrics = std::to_array<MetricName>({
    {"extstore_compact_lost", "memcached_extstore_compact_lost_total",
     "Items whose values compaction could not read."},
    {"extstore_compact_rescues", "memcached_extstore_compact_rescued_total",
     "Values that compaction has moved."},
    {"extstore_compact_skipped", "memcached_extstore_compact_skipped_total", "Always 0."},
    {"extstore_page_allocs", "memcached_extstore_pages_allocated_total", "Pages opened."},
    {"extstore_page_evictions", "memcached_extstore_pages_evicted_total",
     "Pages dropped with live values."},
    {"extstore_page_reclaims", "memcached_extstore_pages_reclaimed_total",
     "Pages freed without loss."},
    {"extstore_pages_free", "memcached_extstore_pages_free", "Free pages."},
    {"extstore_pages_used", "memcached_extstore_pages_used", "Other pages."},
    {"extstore_objects_evicted", "memcached_extstore_objects_evicted_total",
     "Items dropped with their pages."},
    {"extstore_objects_read", "memcached_extstore_objects_read_total", "Values read."},
    {"extstore_objects_written", "memcached_extstore_objects_written_total", "Values written."},
    {"extstore_objects_used", "memcached_extstore_objects_used",
     "Items whose values lie in the tier."},
    {"extstore_bytes_evicted", "memcached_extstore_bytes_evicted_total",
     "Live bytes dropped with their pages."},
    {"extstore_bytes_written", "memcached_extstore_bytes_written_total",
     "Bytes written to the tier."},
    {"extstore_bytes_read", "memcached_extstore_bytes_read_total", "Bytes read for requests."},
    {"extstore_bytes_used", "memcached_extstore_bytes_used", "Live bytes in the tier."},
    {"extstore_bytes_fragmented", "memcached_extstore_bytes_fragmented",
     "Other bytes of the pages in use."},
    {"extstore_limit_maxbytes", "memcached_extstore_bytes_limit", "Size of the tier."},
    {"extstore_io_queue", "memcached_extstore_io_queue_depth", "Reads that wait for a thread."},
});

inline constexpr auto kTierMetrics = std::to_array<MetricName>({
    {"files", "stillcached_tier_files", "Files of the tier."},
    {"failing_files", "stillcached_tier_failing_files", "Those that take no values at present."},
    {"limit_bytes", "stillcached_tier_bytes", "Size of the tier."},
    {"items", "stillcached_tier_items", "Items whose values lie in the tier."},
    {"live_bytes", "stillcached_tier_live_bytes", "What they take of the tier."},
    {"stub_bytes", "stillcached_tier_stub_bytes", "What they take of the log."},
    {"demoted_items", "stillcached_tier_demoted_items_total", "Values moved from the pool."},
    {"demoted_bytes", "stillcached_tier_demoted_bytes_total", "Their size, with their keys."},
    {"written_bytes", "stillcached_tier_written_bytes_total",
     "Bytes written, compaction included."},
    {"read_errors", "stillcached_tier_read_errors_total", "Reads that failed."},
    {"write_errors", "stillcached_tier_write_errors_total", "Writes and syncs that failed."},
    {"timeouts", "stillcached_tier_timeouts_total", "Reads, writes and syncs that hung."},
    {"lost_items", "stillcached_tier_lost_items_total", "Items whose values were found lost."},
    {"evicted_stubs", "stillcached_tier_evicted_stubs_total",
     "Items evicted since -m is too small for the tier."},
});

inline constexpr auto kIndexMetrics = std::to_array<MetricName>({
    {"bytes", "stillcached_index_bytes", "Size of the index."},
    {"bytes_outside_pool", "stillcached_index_outside_pool_bytes", "The part of it in DRAM."},
    {"slots", "stillcached_index_slots", "Slots of the index."},
    {"load_factor", "stillcached_index_load_ratio", "Items for each slot."},
    {"resizing", "stillcached_index_resizing", "1 while the index is being resized."},
    {"resize_progress", "stillcached_index_resize_progress_ratio", "How far that has got."},
    {"resizes", "stillcached_index_resizes_total", "Resizes; of Dash, splits."},
    {"slots_moved_in_background", "stillcached_index_background_moves_total",
     "Slots that rehash threads moved."},
    {"slots_moved_by_writers", "stillcached_index_writer_moves_total", "Slots that writers moved."},
});

inline constexpr auto kPoolMetrics = std::to_array<MetricName>({
    {"pool_bytes", "stillcached_pool_bytes", "Size of the pool."},
    {"log_bytes", "stillcached_pool_log_bytes", "The log's part of the pool."},
    {"free_bytes", "stillcached_pool_free_bytes", "The free part of the pool."},
    {"segments_cleaned", "stillcached_pool_cleaned_segments_total", "Segments cleaned."},
    {"bytes_copied", "stillcached_pool_copied_bytes_total", "Bytes that the cleaner copied."},
    {"tombstones_carried", "stillcached_pool_carried_tombstones_total", "Tombstones copied."},
    {"prefix_rules", "stillcached_pool_prefix_rules", "Rules of flush_prefix in force."},
    {"write_waits", "stillcached_pool_write_waits_total", "Tries at a write that lacked space."},
    {"disk_waits", "stillcached_pool_disk_waits_total",
     "Waits of requests for pages from the disk."},
    {"sync_rounds", "stillcached_pool_syncs_total", "Syncs of the log."},
    {"replies_held", "stillcached_pool_held_replies_total", "Waits of replies for a sync."},
    {"damage_found", "stillcached_pool_damaged_reads_total", "Failed checksums of records."},
    {"index_rebuilds", "stillcached_index_rebuilds_total", "Rebuilds of a damaged index in use."},
    {"clock_lead", "stillcached_pool_clock_lead_seconds", "How far the system clock is behind."},
    {"file_lost", "stillcached_pool_file_lost", "1 while its file is deleted, moved or replaced."},
    {"last_stop_unclean", "stillcached_recovery_unclean", "1 after a crash or a power cut."},
    {"counts_exact", "stillcached_recovery_counts_exact", "0 while items are being counted."},
});

inline constexpr auto kReplicationMetrics = std::to_array<MetricName>({
    {"term", "stillcached_replication_term", "It rises with each new primary."},
    {"in_sync_nodes", "stillcached_replication_in_sync_nodes", "On a primary, with itself."},
    {"min_in_sync", "stillcached_replication_min_in_sync_nodes", "The value of --min-in-sync."},
    {"lag_changes", "stillcached_replication_lag_changes", "How far a replica is behind."},
    {"lag_seconds", "stillcached_replication_lag_seconds", "The same, in time."},
    {"etcd_reachable", "stillcached_replication_etcd_reachable", "1 while etcd answers."},
    {"stream_bytes", "stillcached_replication_stream_bytes", "Changes that wait to be sent."},
    {"walks", "stillcached_replication_walks_total", "Walks begun, at either end."},
    {"bytes_sent", "stillcached_replication_sent_bytes_total", "Bytes sent to other nodes."},
    {"bytes_received", "stillcached_replication_received_bytes_total", "Bytes from other nodes."},
});

}  // namespace stillcached
