"""However the bytes arrive, and whatever is wrong with them, replies stay in step with requests."""

import contextlib

import pytest

from support.client import TOO_LARGE, storage_request
from support.waiting import wait_until

BAD_FORMAT = b"CLIENT_ERROR bad command line format\r\n"
BAD_DELTA = b"CLIENT_ERROR invalid numeric delta argument\r\n"
BAD_TTL = b"CLIENT_ERROR invalid exptime argument\r\n"
LONG_KEY = b"k" * 251

# It leaves the cache as it found it, so it can be repeated.
DIALOGUE = [
    (b"set a 1 0 4\r\n\r\n\r\n\r\n", b"STORED\r\n"),
    (b"add n 0 0 1 noreply\n7\r\n", b""),
    (b"incr n 35\n", b"42\r\n"),
    (b"get a none n\r\n", b"VALUE a 1 4\r\n\r\n\r\n\r\nVALUE n 0 2\r\n42\r\nEND\r\n"),
    (b"set a bad 0 8\r\ndelete n\r\n", BAD_FORMAT),
    (b"nonsense\r\n", b"ERROR\r\n"),
    (b"gat 100  n \n", b"VALUE n 0 2\r\n42\r\nEND\r\n"),
    (b"delete a\r\n", b"DELETED\r\n"),
    (b"delete n\n", b"DELETED\r\n"),
]
REQUESTS, REPLIES = (b"".join(side) for side in zip(*DIALOGUE))


def send_in_separate_reads(client, observer, parts):
    """Sends each part only when the server's counter shows that it has read the one before."""
    poll_bytes = len(b"stats \r\n")
    expected_bytes = observer.stats()["bytes_read"]

    def has_read_all():
        nonlocal expected_bytes
        expected_bytes += poll_bytes
        return observer.stats()["bytes_read"] == expected_bytes

    for part in parts:
        client.send(part)
        expected_bytes += len(part)
        wait_until(has_read_all, "the server has read the part")


def test_input_split_at_any_one_byte(server, client):
    observer = server.connect()
    for cut in range(1, len(REQUESTS)):
        send_in_separate_reads(client, observer, [REQUESTS[:cut], REQUESTS[cut:]])
        assert client.read(len(REPLIES)) == REPLIES, cut
    assert client.finish() == b""


def test_input_a_byte_at_a_time(server, client):
    send_in_separate_reads(client, server.connect(), [bytes([byte]) for byte in REQUESTS])
    assert client.finish() == REPLIES


def test_a_long_pipeline_is_answered_in_order(client):
    assert client.ask(REQUESTS * 5000) == REPLIES * 5000


def test_a_get_of_200000_keys(client):
    keys = [b"key:%d" % number for number in range(200_000)]
    present = keys[::3]
    client.set_many({key: key for key in present})
    hits = b"".join(b"VALUE %b 0 %d\r\n%b\r\n" % (key, len(key), key) for key in present)
    assert client.ask(b"get %b\r\n" % b" ".join(keys)) == hits + b"END\r\n"


def test_half_close_still_gets_replies_larger_than_the_socket_buffers(client):
    value = b"v" * 500_000
    client.set(b"k", value)
    client.send(b"get k\r\n" * 40)
    assert client.finish() == b"VALUE k 0 500000\r\n%b\r\nEND\r\n" % value * 40


@pytest.mark.parametrize("fragment", [b"delete k", b"set k 0 0 3\r\nne", b"set k 0 0 3\r\nnew\r"])
def test_a_request_cut_off_by_a_close_does_nothing(server, client, fragment):
    client.send(storage_request(b"set", b"k", b"old") + fragment)
    assert client.finish() == b"STORED\r\n"
    assert server.connect().get(b"k") == b"old"


BAD_REQUESTS = {
    "unknown_command": (b"remove k\r\n", b"ERROR\r\n"),
    "upper_case": (b"DELETE k\r\n", b"ERROR\r\n"),
    "leading_space": (b" delete k\r\n", b"ERROR\r\n"),
    "binary_noise": (b"\x00\xff\x01\xfe\r\n", b"ERROR\r\n"),
    "empty_line": (b"\r\n", BAD_FORMAT),
    "get_without_key": (b"get\r\n", BAD_FORMAT),
    "gat_without_key": (b"gat 10\r\n", BAD_FORMAT),
    "delete_without_key": (b"delete\r\n", BAD_FORMAT),
    "incr_without_delta": (b"incr k\r\n", BAD_FORMAT),
    "set_without_length": (b"set k 0 0\r\n", BAD_FORMAT),
    "cas_without_id": (b"cas k 0 0 1\r\n", BAD_FORMAT),
    "negative_length": (b"set k 0 0 -1\r\n", BAD_FORMAT),
    "huge_length": (b"set k 0 0 99999999999\r\n", BAD_FORMAT),
    "bad_length_despite_noreply": (b"set k 0 0 x noreply\r\n", BAD_FORMAT),
    "bad_flags_skip_the_data": (b"set k x 0 8\r\ndelete k\r\n", BAD_FORMAT),
    "bad_ttl_skips_the_data": (b"set k 0 x 8\r\ndelete k\r\n", BAD_FORMAT),
    "bad_cas_skips_the_data": (b"cas k 0 0 8 x\r\ndelete k\r\n", BAD_FORMAT),
    "long_key_skips_the_data": (b"set %b 0 0 8\r\ndelete k\r\n" % LONG_KEY, BAD_FORMAT),
    "long_key_after_a_hit": (b"get k %b\r\n" % LONG_KEY, BAD_FORMAT),
    "long_key_in_delete": (b"delete %b\r\n" % LONG_KEY, BAD_FORMAT),
    "data_without_line_end": (b"set k 0 0 1\r\n123", b"CLIENT_ERROR bad data chunk\r\n"),
    "too_large_skips_the_data": (storage_request(b"append", b"k", b"delete k\r\n" * 110_000),
                                 TOO_LARGE + b"\r\n"),
    "negative_delta": (b"decr k -1\r\n", BAD_DELTA),
    "delta_of_65_bits": (b"incr k %d\r\n" % 2**64, BAD_DELTA),
    "bad_ttl_in_touch": (b"touch k soon\r\n", BAD_TTL),
    "bad_ttl_in_gat": (b"gat soon k\r\n", BAD_TTL),
    "bad_flush_delay": (b"flush_all soon\r\n", BAD_TTL),
}


@pytest.mark.parametrize("name", BAD_REQUESTS)
def test_a_bad_request_gets_one_error_and_changes_nothing(client, name):
    bad_request, error = BAD_REQUESTS[name]
    hit = b"VALUE k 0 1\r\n5\r\nEND\r\n"
    client.set(b"k", b"5")
    assert client.ask(b"get k\r\n" + bad_request + b"get k\r\n") == hit + error + hit


@pytest.mark.parametrize("opening", [b"POST / HTTP/1.1\r\n", b"x" * 100_000],
                         ids=["http", "endless_line"])
def test_another_protocol_is_hung_up_on(server, client, opening):
    other = server.connect()
    other.set(b"k", b"v")
    # A close with input left unread is a reset.
    with contextlib.suppress(ConnectionError):
        client.socket.sendall(opening + b"\r\ndelete k\r\n")
        assert b"DELETED" not in client.read_until_closed()
    assert other.get(b"k") == b"v"


@pytest.mark.parametrize("line", [
    b"cas a 0 0 8 ", b"cas a 0 0 8", b"cas a 0 0 8 x", b"set a x 0 8", b"set my key 0 0 8",
    b"add my other key 0 0 8", b"cas my key 0 0 8 1", b"set  0 0 8", b"ms a 8 Tx",
    b" set k 0 0 8", b" ms k 8", b"ms my key 8 T0", b"ms  8 T0", b"set k 0  8", b"set k  0 8",
    b"set my key 0 1.5 8", b"cas  0 0 8 1"])
def test_the_data_of_a_bad_store_is_not_run_as_a_command(client, line):
    client.set(b"a", b"v")
    [error] = client.ask(line + b"\r\ndelete a\r\n").splitlines()
    assert b"ERROR" in error and client.get(b"a") == b"v"
