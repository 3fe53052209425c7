# For a scrape job named stillcached. Add this file to rule_files in prometheus.yml.
groups:
  - name: stillcached
    rules:
      - alert: StillcachedDown
        expr: up{job="stillcached"} == 0 or memcached_up{job="stillcached"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer requests. /healthz or the journal says why."

      - alert: StillcachedCrashed
        expr: memcached_uptime_seconds < 600 and stillcached_recovery_unclean == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has come back after a crash or a power cut."

      - alert: StillcachedLostItemsAtStart
        expr: >
          memcached_uptime_seconds < 600 and on (job, instance)
          stillcached_recovery_info{kind=~"reset|emptied|.*_with_evictions"}
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has started without some or all of its items."

      - alert: StillcachedPoolDamaged
        expr: stillcached_pool_damaged_reads_total > 0 or stillcached_index_rebuilds_total > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has found damage. Take a dump, and run stillcached check."

      - alert: StillcachedPoolFileLost
        expr: stillcached_pool_file_lost == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} serves a pool whose file was deleted, moved or replaced. Take a dump before it stops."

      - alert: StillcachedTierFailing
        expr: >
          stillcached_tier_failing_files > 0
          or increase(stillcached_tier_write_errors_total[10m]) > 0
          or increase(stillcached_tier_timeouts_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a tier that fails or hangs, and evicts instead. The journal names the file."

      # Items that are lost at a start are counted before the first scrape, so they show no increase.
      - alert: StillcachedTierLosesItems
        expr: >
          increase(stillcached_tier_read_errors_total[10m]) > 0
          or increase(stillcached_tier_lost_items_total[10m]) > 0
          or (stillcached_tier_lost_items_total > 0 and memcached_uptime_seconds < 600)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost values that lay in its tier. Check the disk, and run stillcached check."

      - alert: StillcachedPoolTooSmallForTier
        expr: rate(stillcached_tier_evicted_stubs_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no room for the keys of all the values in its tier. Raise -m."

      - alert: StillcachedRefusesWrites
        expr: rate(memcached_item_no_memory_total{job="stillcached"}[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is full and may not evict. Raise -m."

      - alert: StillcachedConnectionsRunOut
        expr: memcached_current_connections{job="stillcached"} / memcached_max_connections > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has used nine tenths of its connections. Raise -c."

      - alert: StillcachedSlow
        expr: histogram_quantile(0.99, rate(stillcached_command_duration_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 50 ms for one command in a hundred."

  # Standbys without etcd have no group's name, so the rules about a whole group leave them out.
  - name: stillcached-replication
    rules:
      - alert: StillcachedGroupHasNoPrimary
        expr: >
          sum by (job, group) (stillcached_replication_primary * on (job, instance)
          group_left (group) stillcached_replication_info{mode!="standby"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The group {{ $labels.group }} has no primary, and takes no writes. stillcache group says why."

      # Nodes are scraped at different times, so a handover can look like this for one interval.
      - alert: StillcachedGroupHasTwoPrimaries
        expr: >
          sum by (job, group) (stillcached_replication_primary * on (job, instance)
          group_left (group) stillcached_replication_info{mode!="standby"}) > 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The group {{ $labels.group }} has more than one primary, as after promote --force. Stop the one with the lower term."

      # A rolling restart of three nodes can change the primary three times.
      - alert: StillcachedGroupFailsOverOften
        expr: >
          max by (job, group) (changes(stillcached_replication_term[30m]) * on (job, instance)
          group_left (group) stillcached_replication_info{mode!="standby"}) > 3
        labels: {severity: warning}
        annotations:
          summary: "The group {{ $labels.group }} keeps changing its primary. Look for crashes, pauses or a slow etcd, or raise --lease."

      - alert: StillcachedTooFewInSync
        expr: stillcached_replication_in_sync_nodes < stillcached_replication_min_in_sync_nodes
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes, since fewer nodes are in sync than --min-in-sync."

      - alert: StillcachedNoRedundancy
        expr: >
          stillcached_replication_in_sync_nodes < 2
          and stillcached_replication_min_in_sync_nodes < 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no replica in sync, so no node can take over from it."

      - alert: StillcachedReplicaOutOfSync
        expr: stillcached_replication_in_sync == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not in sync with a primary, and answers no reads. stillcache group says why."

      - alert: StillcachedReplicaLags
        expr: stillcached_replication_lag_seconds > 0.5 and stillcached_replication_in_sync == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is over half a second behind its primary, and close to falling out of sync."

      # A primary counts the walks of all its replicas, and each failover begins one on each.
      - alert: StillcachedReplicaWalksOften
        expr: >
          increase(stillcached_replication_walks_total[30m]) > 5
          and stillcached_replication_primary == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has to catch up again and again. Its link fails, or it is too slow for the writes."

      - alert: StillcachedEtcdUnreachable
        expr: stillcached_replication_etcd_reachable == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach etcd. Without etcd, the loss of one node stops the group."
