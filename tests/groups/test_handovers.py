"""A planned change of the primary loses nothing, in either mode."""

import pytest

from groups.clients import Clients
from groups.failovers import HANDOVERS, replace_primary
from groups.writer import Writer
from support.group import require


def require_only_handovers(group):
    """Under `async`, a failover that a stall has caused may lose writes."""
    logs = "".join(node.all_logs() for node in group.nodes)
    require(logs.count("handed the primary's role") == group.state().term - 1,
            "each term has begun with a handover")


@pytest.mark.parametrize("mode", ["async", "sync"])
def test_handovers_under_load_lose_nothing(new_group, rng, mode):
    group = new_group(mode=mode)
    group.start()
    clients, writer = new_group.keep(Clients(group, rng)), new_group.keep(Writer(group))
    for handover in 2 * HANDOVERS:
        writer.wait_for_writes()
        require(replace_primary(group, clients, handover, rng), "the role has passed")
    clients.close()
    writer.close()
    lost_keys = writer.lost_keys()
    clients.check_cas_ids()
    if mode == "async":
        require_only_handovers(group)
    assert lost_keys == []
    clients.check_linearizable()


def test_a_rolling_restart_with_larger_pools_loses_nothing(new_group):
    group = new_group(mode="async")
    nodes = group.start()
    writer = new_group.keep(Writer(group))
    for node in reversed(nodes):
        writer.wait_for_writes()
        node.stop()
        writer.wait_for_writes()
        node.own_flags = ["-m", 32]
        group.start()
    writer.close()
    lost_keys = writer.lost_keys()
    require_only_handovers(group)
    assert lost_keys == [] and group.state().term > 1
    assert [node.client().stats()["limit_maxbytes"] for node in nodes] == [32 << 20] * 3
