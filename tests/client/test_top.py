"""top, on a screen and in a pipe. Its arithmetic is tested in top_view_test.cpp."""

import re
import signal

import pytest

from support.cli import Cli
from support.server import HOST
from support.tier import store_in_tier, tier_flags, values_of


def shows(pattern):
    return lambda lines: any(re.match(pattern, line) for line in lines)


def test_the_screen_follows_the_server(start_any, kind, open_terminal):
    peer = start_any(kind, "-m", 8)
    client = peer.connect()
    terminal = open_terminal(peer.cli, "top", "--interval", 0.05)
    terminal.wait_for(shows(f"Server +{kind} "))
    client.set(b"k", b"v")
    terminal.wait_for(shows(r"Memory .* of 8.0 MiB, in 1 item$"))

    def is_busy(lines):
        client.get_many([b"k", b"k1", b"k2", b"k3"])
        return shows("Requests +[1-9]")(lines) and shows("Hit ratio +.* 25.0% in all")(lines)

    terminal.wait_for(is_busy)
    client.set_many({b"%d" % number: bytes(5000) for number in range(4000)})
    terminal.wait_for(shows(r"Evictions .*/s, [1-9][\d,]* in all"))
    terminal.wait_for(shows("Resize +none"))
    terminal.type("q")
    assert terminal.finish() == 0
    assert terminal.received.endswith(b"\x1b[?1049l")


def test_a_tier_has_a_line_of_its_own(start_server, pool, open_terminal):
    server = start_server(*tier_flags(pool))
    store_in_tier(server.connect(), values_of(123))
    terminal = open_terminal(Cli("-s", f"{HOST}:{server.port}"), "top", "-i", 0.05)
    terminal.wait_for(shows(r"Tier .*\b123 items"))
    terminal.type("q")
    assert terminal.finish() == 0


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_it_outlives_a_restart_and_a_signal_gives_the_terminal_back(server, open_terminal, ending):
    terminal = open_terminal(Cli("-s", f"{HOST}:{server.port}"), "top", "-i", 0.05)
    terminal.wait_for("Hit ratio")
    server.kill()
    terminal.wait_for("Connection refused")
    server.start()
    terminal.wait_for("Hit ratio")
    terminal.process.send_signal(ending)
    assert terminal.finish() == -ending


def test_a_pipe_gets_a_line_for_each_sample(peer):
    peer.cli("set", "k", "v")
    heading, *rows = [line.split() for line in peer.cli("top", "-n", 3, "-i", 0.01).splitlines()]
    assert [dict(zip(heading, row))[b"items"] for row in rows] == [b"1"] * 3
