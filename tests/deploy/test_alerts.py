"""The alert rules: each fires for its trouble, and none for a server that is well."""

import json
import re

from deploy.installed import SOURCE, output_of

RULES = SOURCE / "deploy/prometheus/alerts.yml"
TARGET = 'job="stillcached",instance="node"'
BUCKET = "stillcached_command_duration_seconds_bucket"

# Samples in promtool's notation, one a minute. A name may be followed by a label.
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


def scenario(changes, alerts):
    series = [{"series": "{}{{{},{}}}".format(name, TARGET, label), "values": values}
              for key, values in {**WELL, **changes}.items()
              for name, _, label in [key.partition(" ")]]
    firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1} for alert in alerts]
    return {"interval": "1m", "input_series": series, "promql_expr_test": [
        {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "15m",
         "exp_samples": firing}]}


def test_promtool_accepts_the_rules():
    assert "SUCCESS" in output_of("promtool", "check", "rules", "--lint-fatal", RULES)


def test_each_rule_fires_for_its_trouble_alone(folder):
    assert {alert for alert, _ in TROUBLES} == set(re.findall(r"alert: (\w+)", RULES.read_text()))
    tests = [scenario({}, []), *(scenario(changes, [alert]) for alert, changes in TROUBLES)]
    (folder / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    assert "SUCCESS" in output_of("promtool", "test", "rules", folder / "test.yml")
