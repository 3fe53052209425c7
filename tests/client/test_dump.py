"""dump and restore. Damage at every byte is tested in dump_format_test.cpp."""

import base64
import re
import signal
import socketserver
import subprocess
import threading
import time

import pytest

from support.binary import Op, packet
from support.cli import BAD_DUMP, CLI, FAILURE, Cli
from support.client import storage_request
from support.server import HOST
from support.waiting import wait_for_server_time, wait_until


@pytest.fixture(params=["stillcached", "memcached"])
def target(request, start_any):
    return start_any(request.param)


def fill(peer, count, value=b"value"):
    peer.connect().set_many({b"%05d" % number: value for number in range(count)})


def store_by_base64(client, key, value):
    assert client.command(b"ms %b %d b\r\n%b" % (base64.b64encode(key), len(value), value)) == b"HD"


def test_odd_items_move_between_any_two_servers(peer, target, rng):
    expiry = int(time.time()) + 100 * 86400
    items = {b"empty": b"", b"%41\xff\t": b"end 0 00000000\n", b"k" * 250: rng.randbytes(900_000)}
    source = peer.connect()
    for key, value in items.items():
        source.set(key, value, flags=2**32 - 1, ttl=expiry)
    store_by_base64(source, b"a b\r\n\0", b"binary")
    target.cli("restore", "-q", stdin=peer.cli("dump", "-q"))

    hits = target.connect().gets_many(list(items))
    assert {key: hit[:2] for key, hit in hits.items()} == {
        key: (value, 2**32 - 1) for key, value in items.items()}
    assert target.cli(stdin=rb'get "a b\r\n\x00"') == b"binary\n"
    assert target.cli("dump", "-q").count(b" 4294967295 %d " % expiry) == len(items)


def test_an_empty_server_and_a_prefix(peer):
    assert "0 items" in peer.cli.run("restore", stdin=peer.cli("dump", "-q")).errors
    fill(peer, 200)
    summary = peer.cli.run("dump", "--prefix", "0001").errors
    assert summary == "stillcache: dumped 10 items (100 B)\n"


def test_a_dump_marks_nothing_as_read_and_leaves_invalid_items_out(peer):
    client = peer.connect()
    client.set_many({b"fresh": b"v", b"stale": b"v"})
    assert client.command(b"md stale I") == b"HD"
    assert b"W" in client.command(b"mg placeholder N100").split()
    run = peer.cli.run("dump")
    assert re.findall(rb"item (\w+)", run.output) == [b"fresh"] and "2 no longer" in run.errors
    assert client.command(b"mg fresh h") == b"HD h0"
    assert b"W" in client.command(b"mg stale").split()


def test_an_item_that_changes_after_the_listing_has_its_new_expiry(scripted_server):
    listing = b"".join(b"key=%b exp=1000100 la=1\n" % key for key in (b"a", b"b", b"c", b"d"))
    address = scripted_server(
        listing + b"END\r\n", b"STAT time 1000000\r\nEND\r\n",
        b"VA 1 f0 t99 c1\r\nv\r\nVA 1 f0 t5000 c1\r\nv\r\nVA 1 f0 t-1 c1\r\nv\r\nEN\r\n")
    expiries = re.findall(rb"item \w 0 (\d+)", Cli("-s", address)("dump", "-q"))
    assert list(map(int, expiries)) == [1000100, pytest.approx(1005000, abs=120), 0]


def test_restore_skips_what_has_expired_and_can_keep_what_is_there(peer):
    client = peer.connect()
    expiry = int(time.time()) + 3
    client.set_many({b"kept": b"old", b"lost": b"old"})
    client.set(b"brief", b"old", ttl=expiry)
    dump = peer.cli("dump", "-q")
    assert b"item brief" in dump
    wait_for_server_time(client, expiry)
    client.set_many({b"kept": b"new", b"brief": b"new"})
    peer.cli("delete", "lost")
    assert peer.cli.run("restore", "--keep-existing", stdin=dump).errors == (
        "stillcache: restored 1 item (7 B); 1 no longer valid; 1 already there\n")
    assert client.get_many([b"kept", b"lost"]) == {b"kept": b"new", b"lost": b"old"}
    peer.cli("restore", "-q", stdin=dump)
    assert client.get_many([b"kept", b"brief"]) == {b"kept": b"old", b"brief": b"new"}


def test_refused_items_fail_the_restore_and_stop_no_other(start_any, target):
    source = start_any("stillcached", "-I", "4m")
    fill(source, 100)
    source.connect().set(b"huge", bytes(3 << 20))
    line = target.cli.fails("restore", stdin=source.cli("dump", "-q"))
    assert "restored 100 items" in line and '1 refused, first "huge"' in line and "large" in line


def test_a_value_is_never_run_as_commands(start_any):
    source, memcached = start_any("stillcached"), start_any("memcached")
    store_by_base64(source.connect(), b" " * 250, storage_request(b"set", b"injected", b"v"))
    assert "1 refused" in memcached.cli.fails("restore", stdin=source.cli("dump", "-q"))
    assert memcached.cli("keys") == b""


def test_a_key_that_memcached_cannot_name_fails_a_backup_and_a_flush(start_any, folder):
    memcached = start_any("memcached")
    fill(memcached, 3)
    client = memcached.connect()
    client.send(packet(Op.SET, key=b"0" + b" " * 200, extras=bytes(8)))
    client.read(24)
    assert "would lack 1 key" in memcached.cli.fails("dump", folder / "backup")
    assert list(folder.iterdir()) == []
    assert "deleted 3 items, but not 1 key" in memcached.cli.fails("flush", "0")


def test_an_expiry_after_2038_is_kept_as_far_as_it_can_be(start_any, target):
    source = start_any("stillcached")
    for key in b"a", b"b", b"c":
        source.connect().set(key, b"v", ttl=4_000_000_000)
    target.cli("restore", "-q", stdin=source.cli("dump", "-q"))
    expected = 2**31 - 1 if target.kind == "memcached" else 4_000_000_000
    assert re.findall(rb"item \w 0 (\d+)", target.cli("dump", "-q")) == [b"%d" % expected] * 3


def test_a_restart_of_the_target_fails_the_restore(start_any, start_server):
    source, server = start_any("stillcached"), start_server()
    fill(source, 6000)
    dump = source.cli("dump", "-q")
    with Cli("-s", f"{HOST}:{server.port}").spawn("restore", stdin=subprocess.PIPE,
                                                  stderr=subprocess.PIPE) as process:
        process.stdin.write(dump[:-100])
        process.stdin.flush()
        client = server.connect()
        wait_until(lambda: client.stats()["curr_items"] == 4096, "the first pipeline is stored")
        server.crash_and_restart()
        assert b"closed the connection" in process.communicate(dump[-100:])[1]
        assert process.returncode == FAILURE


def test_no_socket_or_file_stands_in_for_a_closed_stream(peer, folder):
    def in_shell(line):
        return Cli("-c", f'"$0" -s {peer.address} {line}', CLI, program="sh")

    peer.connect().set_many({b"victim": b"v", b"trap": b"\r\ndelete victim\r\n"})
    assert "cannot write standard output" in in_shell("dump >&-").fails()
    in_shell(f"dump {folder}/backup 2>&-")()
    assert "whole: 2 items" in peer.cli.run("restore", "--check", folder / "backup").errors


def test_a_cut_or_damaged_dump_is_restored_up_to_its_fault(peer, target, folder):
    fill(peer, 5000)
    dump = peer.cli("dump", "-q")
    start = [match.start() for match in re.finditer(b"item ", dump)][4500]
    spoilt = dump[:start] + dump[start:].replace(b"value", b"vague", 1)
    for data, fault in [(dump[:start + 30], f"cut short at byte {start + 30}"),
                        (spoilt, f"damaged in the record at byte {start}")]:
        (folder / "dump").write_bytes(data)
        for words in ["--check"], []:
            line = target.cli.fails("restore", *words, folder / "dump", status=BAD_DUMP)
            assert line == f"stillcache: {folder}/dump is {fault}, after 4,500 items"
        assert target.cli("dump", "-q").count(b"\nvalue ") == 4500
    assert "cut short at byte 0" in target.cli.fails("restore", status=BAD_DUMP)
    assert "whole: 5,000 items" in Cli("-s", folder / "none").run("restore", "--check",
                                                                  stdin=dump).errors


def test_only_a_whole_dump_replaces_a_file(peer, folder, scripted_server):
    fill(peer, 10)
    file = folder / "backup"
    peer.cli("dump", "-q", file)
    assert file.stat().st_mode & 0o777 == 0o600
    earlier = file.read_bytes()

    assert "closed" in Cli("-s", scripted_server(b"key=a exp=-1 \n")).fails("dump", file)
    with Cli("-s", scripted_server(b"OK\r\n", stays=True)).spawn("dump", file) as process:
        wait_until(lambda: len(list(folder.iterdir())) == 2, "the dump has begun")
        time.sleep(0.1)
        process.terminate()
        assert process.wait() == -signal.SIGTERM
    assert list(folder.iterdir()) == [file] and file.read_bytes() == earlier

    file.chmod(0o640)
    (folder / "link").symlink_to(file)
    fill(peer, 20)
    peer.cli("dump", "-q", folder / "link")
    assert file.read_bytes().count(b"item ") == 20 and file.stat().st_mode & 0o777 == 0o640
    file.unlink()
    peer.cli("dump", "-q", folder / "link")
    assert file.is_file()
    assert "No space left" in peer.cli.fails("dump", "/dev/full")
    assert "No such file" in peer.cli.fails("dump", folder / "missing/backup")


def test_a_dump_that_nobody_reads_stalls_no_other_client(peer):
    keys = [b"%0200d" % number for number in range(50_000)]
    client = peer.connect()
    client.set_many(dict.fromkeys(keys, b"v"))
    with peer.cli.spawn("dump", "-q", stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert all(len(client.get_many(keys[start::50])) == 1000 for start in range(50))
        assert process.stdout.read().count(b"\nitem ") == len(keys)
    assert process.returncode == 0


def test_a_terminal_shows_a_bar_and_then_only_the_summary(peer, folder, open_terminal):
    fill(peer, 1000)
    for command, activity, deed in ("dump", b"dumping", "dumped"), ("restore", b"restoring",
                                                                    "restored"):
        terminal = open_terminal(peer.cli, command, folder / "dump")
        assert terminal.finish() == 0
        assert re.search(activity + rb" \[[#.]{20}\] +\d+%  \d+ of 1,000 items", terminal.received)
        assert terminal.lines() == [f"stillcache: {deed} 1,000 items (9.8 KiB)"]


def evictions_told(run):
    [count] = re.findall(r"^stillcache: the server evicted ([\d,]+) items during the restore.* -m ",
                         run.errors, re.MULTILINE)
    return int(count.replace(",", ""))


@pytest.fixture
def large_dump(start_any):
    source = start_any("stillcached")
    fill(source, 12_000, bytes(1000))
    return source.cli("dump", "-q")


@pytest.mark.parametrize("protocol", ["ascii", "binary"])
def test_restore_says_when_the_server_has_evicted(start_any, kind, protocol, large_dump):
    small = start_any(kind, "-m", 4, "-B", protocol)

    def evictions():
        return int(re.search(rb"^evictions\s+(\d+)", small.cli("stats"), re.MULTILINE)[1])

    for dump, status in (large_dump, 0), (large_dump[:-100], BAD_DUMP):
        before = evictions()
        run = small.cli.run("restore", "-q", stdin=dump)
        assert run.status == status
        assert 6000 < evictions_told(run) <= evictions() - before


def test_restore_does_not_count_earlier_evictions(start_any, large_dump):
    small = start_any("stillcached", "-m", 4)
    assert evictions_told(small.cli.run("restore", stdin=large_dump)) > 0
    source = start_any("stillcached")
    fill(source, 10)
    small.cli("flush", "--all")
    wait_until(lambda: small.connect().stats("pool")["free_bytes"] > 2 << 20, "there is room")
    assert small.cli("restore", "-q", stdin=source.cli("dump", "-q")) == b""
    assert len(small.cli("keys").split()) == 10


@pytest.mark.parametrize("answer", [b"ERROR\r\n", b"CLIENT_ERROR no\r\n", b"END\r\n", b"",
                                    b"STAT evictions many\r\nEND\r\n"])
def test_a_server_that_refuses_stats_is_restored_to(start_any, cleanup, answer):
    source = start_any("stillcached")
    fill(source, 3)
    stored = []

    class Refuser(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                if line.startswith(b"stats") and not answer:
                    return
                if line.startswith(b"set"):
                    stored.append(self.rfile.readline())
                replies = {b"version": b"VERSION 1\r\n", b"stats": answer, b"set": b"STORED\r\n"}
                self.wfile.write(replies[line.split()[0]])

    refuser = cleanup.enter_context(socketserver.TCPServer((HOST, 0), Refuser))
    threading.Thread(target=refuser.serve_forever, args=[0.01], daemon=True).start()
    cleanup.callback(refuser.shutdown)
    cli = Cli("-s", f"{HOST}:{refuser.server_address[1]}")
    cli("restore", "-q", stdin=source.cli("dump", "-q"))
    assert stored == [b"value\r\n"] * 3


@pytest.mark.parametrize("busy", [
    b"BUSY currently processing crawler request\r\n", b"ERROR locked try again later\r\n",
    b"OK\r\nERROR locked try again later\r\n"])
def test_a_busy_memcached_is_asked_again(scripted_server, busy):
    address = scripted_server(
        busy, busy, b"OK\r\nkey=k exp=-1 \nEND\r\n", b"STAT time 1800000000\r\nEND\r\n",
        b"VA 5 f0 t-1 c1\r\nhello\r\n")
    assert b"hello" in Cli("--server", address)("dump", "-q")
