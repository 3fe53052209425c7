"""The newer flags of the meta commands, and what of them must survive a crash.

The differential test covers the rest.
"""

import base64
import threading

import pytest

DIALOGUES = {
    "append_creates_with_its_own_ttl": [(b"ms k 1 MA\r\na", b"NS"),
                                        (b"ms k 1 MA N3000000000 T5 F7 s\r\na", b"HD s1"),
                                        (b"ms k 2 MPrepend N5 s\r\nbc", b"HD s3"),
                                        (b"get k", b"VALUE k 7 3\r\nbca\r\nEND")],
    "the_client_may_choose_the_cas_id": [(b"ms k 1 E70 c\r\n1", b"HD c70"),
                                         (b"mg k E71 T0 c", b"HD c70"), (b"ma k E72 c", b"HD c72"),
                                         (b"ms k 1 C1 E73\r\n1", b"EX"), (b"md k I E74", b"HD"),
                                         (b"gets k", b"VALUE k 0 1 74\r\n2\r\nEND"),
                                         (b"mg new N0 E75 c", b"HD c75 W")],
    "a_delete_may_keep_the_key": [(b"ms k 2 E9 F5 T1000\r\nhi", b"HD"), (b"md k x", b"HD"),
                                  (b"mg k v c f t", b"VA 0 c9 f0 t-1\r\n"),
                                  (b"md k x I F6 E10", b"HD"), (b"mg k s c f", b"HD s0 c10 f6 X W"),
                                  (b"md none x", b"NF")],
    "a_known_version_is_not_sent_again": [(b"ms k 2 E9\r\nhi", b"HD"), (b"mg k C9 v s", b"HD s2"),
                                          (b"mg k C8 v", b"VA 2\r\nhi")],
    "a_quiet_counter_is_created_quietly": [(b"ma k N0 J5 q\r\nmg k v", b"VA 1\r\n5")],
    "a_counter_may_get_a_new_ttl": [(b"ma k N1000 J9", b"HD"),
                                    (b"ma k T0 t v\r\nmg k t", b"VA 2 t-1\r\n10\r\nHD t-1")],
    "an_outdated_store_is_stale": [(b"ms k 1 E9\r\na", b"HD"), (b"ms k 1 I C10\r\nb", b"EX"),
                                   (b"ms k 1 I C8 T50\r\nc", b"HD"),
                                   (b"get k", b"VALUE k 0 1\r\nc\r\nEND"),
                                   (b"mg k t", b"HD t-1 X W"), (b"mg k", b"HD Z X"),
                                   (b"ms k 1\r\nd", b"HD"), (b"mg k", b"HD")],
}


@pytest.mark.parametrize("name", DIALOGUES)
def test_dialogue(client, name):
    for request, reply in DIALOGUES[name]:
        assert client.ask(request + b"\r\n") == reply + b"\r\n", request


def test_a_base64_key_may_hold_any_bytes_and_be_as_long_as_any(client):
    key = base64.b64encode(bytes(range(250)))
    assert client.ask(b"ms %b 1 b k\r\nv\r\nmg %b b v\r\n" % (key, key)) == (
        b"HD k%b b\r\nVA 1\r\nv\r\n" % key)
    assert client.command(b"me %b b" % key).startswith(b"ME %b exp=-1 la=" % key)
    assert client.ask(b"ms YQ== 1 b\r\nv\r\nget a\r\n") == b"HD\r\nVALUE a 0 1\r\nv\r\nEND\r\n"


@pytest.mark.parametrize("size", [3, 300_000], ids=["small", "large"])
def test_staleness_the_winner_and_a_chosen_cas_id_survive_a_crash(start_server, pool, size):
    server = start_server("-e", pool)
    client = server.connect()
    client.set_many({b"stale": b"s" * size, b"won": b"w" * size})
    assert client.ask(b"md stale I E7\r\nmd won I E8\r\nmg won\r\n") == b"HD\r\nHD\r\nHD X W\r\n"
    client = server.crash_and_restart()
    assert client.ask(b"mg stale c\r\nmg won c v\r\n") == (
        b"HD c7 X W\r\nVA %d c8 Z X\r\n%b\r\n" % (size, b"w" * size))


@pytest.mark.parametrize("setup, flags", [
    (b"", b"N100"), (b"ms %b 1 q T50\r\nv\r\n", b"R100"), (b"ms %b 1 q\r\nv\r\nmd %b I q\r\n", b""),
], ids=["missing", "nearly_expired", "stale"])
def test_a_stampede_has_exactly_one_winner(server, client, setup, flags):
    keys = [b"key:%d" % number for number in range(3000)]
    assert client.ask(b"".join(setup.replace(b"%b", key) for key in keys)) == b""
    requests = [b"mg %b %b\r\n" % (key, flags) for key in keys]
    replies = []
    threads = [threading.Thread(target=lambda racer: replies.append(racer.pipeline(requests)),
                                args=[server.connect()]) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(replies) == 4
    for answers in zip(*replies):
        assert sorted((b"W" in answer, b"Z" in answer) for answer in answers) == (
            [(False, True)] * 3 + [(True, False)])


def test_without_cas_every_id_is_zero_and_matches_nothing(start_server):
    client = start_server("-C").connect()
    assert client.ask(b"ms k 1 c\r\nv\r\ngets k\r\ncas k 0 0 1 0\r\nw\r\nms k 1 C0\r\nw\r\n") == (
        b"HD c0\r\nVALUE k 0 1 0\r\nv\r\nEND\r\nEXISTS\r\nEX\r\n")
