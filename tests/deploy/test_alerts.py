"""The alert rules: each fires for its trouble, and none for a server that is well."""

import json
import re

from deploy.installed import SOURCE, output_of

RULES = SOURCE / "deploy/prometheus/alerts.yml"
BUCKET = "stillcached_command_duration_seconds_bucket"

# Samples in promtool's notation, one a minute. A name may be followed by labels.
WELL = {
    "up": "1x20", "memcached_up": "1x20", "memcached_uptime_seconds": "60x20",
    'stillcached_recovery_info kind="after_clean_stop"': "1x20",
    "stillcached_recovery_unclean": "0x20", "stillcached_pool_file_lost": "0x20",
    "stillcached_pool_damaged_reads_total": "0x20", "stillcached_index_rebuilds_total": "0x20",
    "stillcached_tier_failing_files": "0x20", "stillcached_tier_timeouts_total": "7x20",
    "stillcached_tier_read_errors_total": "7x20", "stillcached_tier_write_errors_total": "7x20",
    "stillcached_tier_lost_items_total": "0x20", "stillcached_tier_evicted_stubs_total": "7x20",
    "memcached_item_no_memory_total": "7x20",
    "memcached_current_connections": "900x20", "memcached_max_connections": "1024x20",
    f'{BUCKET} le="0.05"': "0+100x20", f'{BUCKET} le="1"': "0+100x20",
    f'{BUCKET} le="+Inf"': "0+100x20",
}
TROUBLES = [
    ("StillcachedDown", {"up": "0x20"}),
    ("StillcachedDown", {"memcached_up": "0x20"}),
    ("StillcachedCrashed", {"stillcached_recovery_unclean": "1x20"}),
    ("StillcachedLostItemsAtStart",
     {'stillcached_recovery_info kind="resized_with_evictions"': "1x20"}),
    ("StillcachedPoolDamaged", {"stillcached_pool_damaged_reads_total": "1x20"}),
    ("StillcachedPoolFileLost", {"stillcached_pool_file_lost": "1x20"}),
    ("StillcachedTierFailing", {"stillcached_tier_failing_files": "1x20"}),
    ("StillcachedTierFailing", {"stillcached_tier_write_errors_total": "0x10 1x10"}),
    ("StillcachedTierFailing", {"stillcached_tier_timeouts_total": "0x10 1x10"}),
    ("StillcachedTierLosesItems", {"stillcached_tier_read_errors_total": "0x10 1x10"}),
    ("StillcachedTierLosesItems", {"stillcached_tier_lost_items_total": "500x20"}),
    ("StillcachedTierLosesItems", {"stillcached_tier_lost_items_total": "0x10 1x10",
                                   "memcached_uptime_seconds": "9000x20"}),
    ("StillcachedPoolTooSmallForTier", {"stillcached_tier_evicted_stubs_total": "0+1x20"}),
    ("StillcachedRefusesWrites", {"memcached_item_no_memory_total": "0+1x20"}),
    ("StillcachedConnectionsRunOut", {"memcached_current_connections": "1000x20"}),
    ("StillcachedSlow", {f'{BUCKET} le="0.05"': "0+90x20"}),
]


def member(group="a", mode="async", **changes):
    """A replica that is well, but for `changes`, whose names lack the common prefix."""
    samples = {f'info group="{group}",mode="{mode}"': "1x20", "primary": "0x20", "in_sync": "1x20",
               "term": "7x20", "min_in_sync_nodes": "1x20", "lag_seconds": "0x20",
               "walks_total": "9x20", **({} if mode == "standby" else {"etcd_reachable": "1x20"}),
               **changes}
    return {f"stillcached_replication_{name}": values for name, values in samples.items()}


def primary(**changes):
    return member(**{"primary": "1x20", "in_sync_nodes": "2x20", **changes})


STANDBY = {"group": "NULL", "mode": "standby"}
WELL_GROUPS = [
    [primary(), member(), primary(group="b"), member(group="b")],
    [primary(**STANDBY), member(**STANDBY), primary(**STANDBY), member(**STANDBY)],
    # One failover, which the scrapes see with two primaries or with none.
    [primary(primary="1x15 0x4", term="7x15 8x4"), primary(primary="0x14 1x5", term="7x14 8x5")],
    [primary(primary="1x14 0x5"), primary(primary="0x15 1x4")],
    # A new replica makes its first copy.
    [primary(), member(in_sync="_x10 0x10", lag_seconds="_x10 60+60x10")],
    # A rebuilt group skips many terms at once.
    [primary(term="7x10 1007x10"), member(term="7x10 1007x10")],
]
GROUP_TROUBLES = [
    ("StillcachedGroupHasNoPrimary", [member(), member(), primary(group="b")]),
    ("StillcachedGroupHasTwoPrimaries", [primary(), primary()]),
    ("StillcachedGroupFailsOverOften", [primary(term="0+1x20"), member(term="0+1x20")]),
    ("StillcachedTooFewInSync", [primary(in_sync_nodes="1x20", min_in_sync_nodes="2x20")]),
    ("StillcachedNoRedundancy", [primary(in_sync_nodes="1x20")]),
    ("StillcachedNoRedundancy", [primary(in_sync_nodes="1x20", **STANDBY)]),
    ("StillcachedReplicaOutOfSync", [primary(), member(in_sync="0x20", lag_seconds="0+60x20")]),
    ("StillcachedReplicaOutOfSync", [member(in_sync="0x20", **STANDBY)]),
    ("StillcachedReplicaLags", [primary(), member(lag_seconds="0.8x20")]),
    ("StillcachedReplicaWalksOften", [primary(walks_total="0+1x20"), member(walks_total="0+1x20")]),
    ("StillcachedEtcdUnreachable", [primary(), member(etcd_reachable="0x20")]),
]


def scenario(nodes, alerts):
    """Each node is given by how it differs from WELL."""
    series = [{"series": f'{name}{{job="stillcached",instance="node{number}",{label}}}',
               "values": values}
              for number, changes in enumerate(nodes)
              for key, values in {**WELL, **changes}.items()
              for name, _, label in [key.partition(" ")]]
    firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1} for alert in alerts]
    return {"interval": "1m", "input_series": series, "promql_expr_test": [
        {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "15m",
         "exp_samples": firing}]}


def test_promtool_accepts_the_rules():
    assert "SUCCESS" in output_of("promtool", "check", "rules", "--lint-fatal", RULES)


def test_each_rule_fires_for_its_trouble_alone(folder):
    troubles = [(alert, [changes]) for alert, changes in TROUBLES] + GROUP_TROUBLES
    assert {alert for alert, _ in troubles} == set(re.findall(r"alert: (\w+)", RULES.read_text()))
    tests = [scenario(nodes, []) for nodes in ([{}], *WELL_GROUPS)]
    tests += [scenario(nodes, [alert]) for alert, nodes in troubles]
    (folder / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    assert "SUCCESS" in output_of("promtool", "test", "rules", folder / "test.yml")
