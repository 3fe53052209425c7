"""raw must find the end of every kind of reply, without waiting for a timeout."""

import re
import signal
import time

from support.cli import USAGE, Cli


def test_a_pipe_gets_the_bytes_of_the_reply(peer):
    cli = peer.cli
    value = b"\r\nVERSION 1\r\nERROR\r\n\xff"
    assert cli("raw", "set", "k", 1, 0, len(value), stdin=value) == b"STORED\r\n"
    assert cli("raw", "get k none k") == b"VALUE k 1 %d\r\n%s\r\n" % (len(value), value) * 2 + (
        b"END\r\n")
    assert cli("raw", "mg k v") == b"VA %d\r\n%s\r\n" % (len(value), value)
    assert cli("raw", "stats settings").endswith(b"\r\nEND\r\n")
    assert re.search(rb"key=k .*\nEND\r\n$", cli("raw", "lru_crawler metadump hash"))
    assert cli("raw", "lru_crawler mgdump hash").endswith(b"mg k\r\nEN\r\n")
    assert cli("raw", "delete k noreply") == cli("raw", "quit") == b""
    assert cli("raw", "delete k") == b"NOT_FOUND\r\n"
    assert '"ERROR"' in cli.fails("raw", "frob")
    assert "not enabled" in cli.fails("raw", "shutdown")


def test_a_script_stays_in_step_and_gets_text(peer):
    script = (b'raw ms k 2 q --data "\\x1b\\n"\nraw version\nraw mg k v\nraw mg none v q\n'
              b"raw quit\nraw mn\n")
    lines = peer.cli(stdin=script).splitlines()
    assert lines.pop(1).startswith(b"VERSION 1.6")
    assert lines == [b"(no reply)", b"VA 2", rb'"\x1b\n"', b"(no reply)", b"(no reply)", b"MN"]
    assert "--data" in peer.cli.fails(stdin=b"raw set k 0 0 2\nmn\n", status=USAGE)


def test_a_watch_outlasts_the_timeout_and_stays_text(scripted_server, open_terminal):
    server = scripted_server(b"OK\r\nkey=\x1b[2J\n", stays=True)
    terminal = open_terminal(Cli("-s", server, "--timeout", 0.5), "raw", "watch")
    terminal.wait_for(lambda lines: lines == ["OK", r'"key=\x1b[2J"'])
    time.sleep(0.6)
    terminal.type("\x03")
    assert terminal.finish() == -signal.SIGINT


def test_a_reply_that_is_cut_is_a_failure(scripted_server):
    for reply, cause in (b"VA 5\r\nab", "closed"), (b"VA 1\r\nabc\r\n", "another length"):
        assert cause in Cli("-s", scripted_server(reply)).fails("raw", "mg k v")
