"""Concurrent clients that follow a group's primary, and record what they ask and are told."""

import collections
import contextlib
import itertools
import random
import threading
import time

from groups.checker import (DONE, EXISTS, MISSING, NOT_STORED, Operation, assert_linearizable,
                            assert_no_cas_id_repeats)
from support.client import storage_request
from support.group import POLL_SECONDS, Refused, wait_for
from support.waiting import TIMEOUT_SECONDS

COUNTERS, TEXTS, LARGE = [b"counter:1", b"counter:2"], [b"text:1", b"text:2"], b"large"
KEYS = [*COUNTERS, *TEXTS, LARGE]
WORD_BYTES = 10
# Such a value is sent straight from the pool, by another path than a small one.
LARGE_WORDS = 4000

# The seconds for which each client waits for a reply, and whether it writes. One that gives up
# finds the new primary while the old one hangs. One that only reads is seldom held by a write.
CLIENTS = [(0.5, True), (0.5, True), (0.5, True), (TIMEOUT_SECONDS, True), (TIMEOUT_SECONDS, False)]

RESULTS = {b"STORED": DONE, b"DELETED": DONE, b"HD": DONE, b"NOT_STORED": NOT_STORED,
           b"NS": NOT_STORED, b"EXISTS": EXISTS, b"EX": EXISTS, b"NOT_FOUND": MISSING,
           b"NF": MISSING, b"EN": MISSING, b"END": MISSING}
META_MODES = {"set": b"MS", "add": b"ME", "append": b"MA"}


def _request(key, operation, cas, is_meta):
    kind, value = operation.kind, operation.argument
    if kind == "get":
        return (b"mg %b v c\r\n" if is_meta else b"gets %b\r\n") % key
    if kind == "delete":
        return (b"md %b\r\n" if is_meta else b"delete %b\r\n") % key
    if kind == "incr":
        return (b"ma %b D%b v c\r\n" if is_meta else b"incr %b %b\r\n") % (key, value)
    if key == LARGE and kind != "append":
        value *= LARGE_WORDS
    if not is_meta:
        return storage_request(kind.encode(), key, value, cas=cas)
    mode = b"C%d" % cas if kind == "cas" else META_MODES[kind]
    return b"ms %b %d %b c\r\n%b\r\n" % (key, len(value), mode, value)


def _read_reply(client, key):
    """Returns the result and the CAS id. A large value counts as the word that it repeats."""
    code, *words = client.read_line().split()
    cas = next((int(word[1:]) for word in words if word[:1] == b"c" and word != key), None)
    if code.isdigit():
        return code, None
    if code not in (b"VA", b"VALUE"):
        assert code in RESULTS, (code, words)
        return RESULTS[code], cas if code == b"HD" else None
    value = client.read(int(words[0 if code == b"VA" else 2]) + 2)[:-2]
    if code == b"VALUE":
        cas = int(words[3])
        assert client.read_line() == b"END"
    if key == LARGE:
        assert value.startswith(value[:WORD_BYTES] * LARGE_WORDS), "a large value is garbled"
        value = value[WORD_BYTES * (LARGE_WORDS - 1):]
    return value, cas


class Clients:
    """They run from construction to `close`, each with `pause` seconds between its requests."""

    def __init__(self, group, rng, pause=0.01):
        self.histories = {key: [] for key in KEYS}
        self._group, self._pause = group, pause
        self._numbers = itertools.count(1)
        self._last_reads = {}
        self._writes = collections.Counter()  # acknowledged, by term and key
        self._lock = threading.Lock()
        self._failures = []
        self._is_closing = False
        self._threads = [threading.Thread(target=self._run, daemon=True,
                                          args=(random.Random(rng.random()), *client))
                         for client in CLIENTS]
        for thread in self._threads:
            thread.start()

    def wait_for_writes(self, term):
        """Returns once each key has been written twice more, in `term` or a later one."""
        def counts():
            assert not self._failures, self._failures
            with self._lock:
                return [sum(count for (own_term, own_key), count in self._writes.items()
                            if own_term >= term and own_key == key) for key in KEYS]

        before = counts()
        wait_for(lambda: all(now >= then + 2 for now, then in zip(counts(), before)),
                 "each key is written")

    def send(self, client, term, key, kind, is_meta=True):
        """Sends one request to the primary of `term`. Returns a function that awaits the reply."""
        def receive():
            try:
                result, operation.cas = _read_reply(client, key)
            except Refused:
                self.histories[key].remove(operation)
                raise
            operation.result, operation.ended = result, time.monotonic()
            if kind == "get" and operation.cas:
                self._last_reads[key] = result, operation.cas
            if result == DONE:
                with self._lock:
                    self._writes[term, key] += 1

        if kind == "cas" and key not in self._last_reads:
            kind = "get"
        expected, cas = self._last_reads[key] if kind == "cas" else (None, None)
        operation = Operation(kind, self._argument(key, kind), expected, term=term,
                              started=time.monotonic())
        self.histories[key].append(operation)
        client.send(_request(key, operation, cas, is_meta))
        return receive

    def close(self):
        self._is_closing = True
        for thread in self._threads:
            thread.join()
        assert not self._failures, self._failures

    def check_cas_ids(self):
        for key, history in self.histories.items():
            assert_no_cas_id_repeats(key, history)

    def check_linearizable(self):
        """It asks for more than that: a request without a reply has taken effect by the time that
        a later term first replies, or it never does."""
        everything = list(itertools.chain(*self.histories.values()))
        first_replies = collections.defaultdict(lambda: float("inf"))
        for operation in everything:
            if operation.result is not None:
                first_replies[operation.term] = min(first_replies[operation.term], operation.ended)
        for operation in everything:
            if operation.result is None:
                operation.ended = min((when for term, when in first_replies.items()
                                       if term > operation.term), default=float("inf"))
        for key, history in self.histories.items():
            assert_linearizable(key, history)

    def counts(self):
        return collections.Counter("unanswered" if operation.result is None else operation.kind
                                   for operation in itertools.chain(*self.histories.values()))

    def _argument(self, key, kind):
        if kind in ("get", "delete"):
            return b""
        number = next(self._numbers)
        if kind == "incr":
            return b"%d" % (1 + number % 100)
        return b"%d000000" % number if key in COUNTERS else b"%0*d," % (WORD_BYTES - 1, number)

    def _run(self, rng, timeout, writes):
        try:
            while not self._is_closing:
                node = rng.choice(self._group.nodes)
                with contextlib.suppress(OSError), contextlib.closing(node.dial()) as client:
                    client.socket.settimeout(0.5)
                    status = client.replication()
                    client.socket.settimeout(timeout)
                    # Reads on this connection never reach a replica: the term's end closes it.
                    while status["serves_as"] == "primary" and not self._is_closing:
                        self._ask(client, status["term"], rng, writes)
                time.sleep(POLL_SECONDS)
        except Exception as failure:
            self._failures.append(failure)
            raise

    def _ask(self, client, term, rng, writes):
        key = rng.choice(KEYS)
        change = "incr" if key in COUNTERS else "append"
        kinds = ["get"] * 4 + [change] * 3 + ["cas"] * 2 + ["set", "add", "add", "delete"]
        self.send(client, term, key, rng.choice(kinds) if writes else "get", rng.random() < 0.5)()
        time.sleep(rng.uniform(0, 2 * self._pause))
