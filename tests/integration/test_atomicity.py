"""Clients on different workers race for the same keys, and each command is still atomic."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.client import storage_request
from support.waiting import TIMEOUT_SECONDS

CLIENTS = 4


@pytest.fixture
def server(start_server, engine):
    """So small that the races meet resizes and the cleaner."""
    return start_server("-t", CLIENTS, "-m", 4, "-M", "--index", engine)


@pytest.fixture
def race(server):
    """Runs `play(number, client)` for all clients at once, and returns the results."""
    clients = [server.connect() for _ in range(CLIENTS)]
    start = threading.Barrier(CLIENTS, timeout=TIMEOUT_SECONDS)

    def run(play):
        def play_together(number):
            start.wait()
            return play(number, clients[number])

        with ThreadPoolExecutor(CLIENTS) as threads:
            return list(threads.map(play_together, range(CLIENTS)))

    return run


def race_pipelines(race, pipelines):
    """The lines of each reply. With all parsing left for later, the workers really overlap."""
    encoded = [b"".join(requests) for requests in pipelines]
    replies = race(lambda number, client: client.ask(encoded[number]))
    return [reply.splitlines() for reply in replies]


def sole_winners(replies, won, lost):
    assert all(sorted(row) == sorted([won] + [lost] * (CLIENTS - 1)) for row in zip(*replies))
    return [row.index(won) for row in zip(*replies)]


def test_add_and_delete_have_one_winner_while_the_index_grows(client, race):
    for lap in range(20):
        keys = [b"%d:%d" % (lap, number) for number in range(1500)]
        replies = race_pipelines(race, [
            [storage_request(b"add", key, b"%d" % number) for key in keys]
            for number in range(CLIENTS)])
        winners = sole_winners(replies, b"STORED", b"NOT_STORED")
        assert client.get_many(keys) == {key: b"%d" % winner for key, winner in zip(keys, winners)}

        deletes = [b"delete %b\r\n" % key for key in keys[:500]]
        replies = race_pipelines(race, [deletes] * CLIENTS)
        assert len(sole_winners(replies, b"DELETED", b"NOT_FOUND")) == len(deletes)
    assert client.stats()["curr_items"] == 20 * 1000
    assert client.stats("index")["resizes"] > 0


def test_no_incr_is_lost_or_repeated(client, race):
    each = 50_000
    client.set(b"n", b"0")
    replies = race_pipelines(race, [[b"incr n 1\r\n"] * each] * CLIENTS)
    numbers = [[int(line) for line in lines] for lines in replies]
    assert all(own == sorted(own) for own in numbers)
    assert sorted(sum(numbers, [])) == list(range(1, CLIENTS * each + 1))
    assert client.get(b"n") == b"%d" % (CLIENTS * each)
    assert client.stats("pool")["segments_cleaned"] > 0


@pytest.mark.parametrize("value_bytes, key_count", [(1, 2000), (50_000, 10)])
def test_one_cas_wins_for_each_id(client, race, value_bytes, key_count):
    keys = [b"%d" % number for number in range(key_count)]
    values = [b"%d" % number * value_bytes for number in range(CLIENTS)]
    client.set_many(dict.fromkeys(keys, b""))
    for _ in range(10):
        hits = client.gets_many(keys)
        replies = race_pipelines(race, [
            [storage_request(b"cas", key, value, cas=hits[key].cas) for key in keys]
            for value in values])
        winners = sole_winners(replies, b"STORED", b"EXISTS")
        assert client.get_many(keys) == {key: values[winner] for key, winner in zip(keys, winners)}


def test_appends_and_prepends_all_land_in_each_clients_order(client, race):
    each = 500
    client.set(b"list", b"|")
    words = [[b"%d:%d" % (number, index) for index in range(each)] for number in range(CLIENTS)]
    replies = race_pipelines(race, [
        [storage_request(command, b"list", word + b" ")
         for word in own for command in (b"append", b"prepend")] for own in words])
    assert replies == [[b"STORED"] * 2 * each] * CLIENTS
    front, back = (half.split() for half in client.get(b"list").split(b"|"))
    for landed in (front[::-1], back):
        assert sorted(landed, key=lambda word: word[:1]) == sum(words, [])


def test_readers_never_see_a_torn_or_missing_value(client, race):
    """A value is one byte repeated, and its flags give the byte and the size."""
    sizes = [10, 900, 5000, 60_000]
    client.set(b"k", b"")

    def play(number, own):
        for turn in range(600):
            if number % 2:
                size, byte = sizes[turn % len(sizes)], (turn + number) % 256
                own.set(b"k", bytes([byte]) * size, flags=size << 8 | byte)
            else:
                hit = own.gets(b"k")
                assert hit and hit.value == bytes([hit.flags & 255]) * (hit.flags >> 8)

    race(play)
    assert client.stats("pool")["segments_cleaned"] > 0
