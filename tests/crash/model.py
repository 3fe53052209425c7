"""What each key may hold, given the replies so far.

A key has a set of possible states: an Item, or None. A reply keeps the states that explain it, and
there must be one. A request that the kill left unanswered adds the states that it could lead to.
"""

import enum
import time
from typing import NamedTuple, Optional

from support.client import OUT_OF_MEMORY, abridged, storage_request

# The server may read a coarse clock, which is behind ours by a tick of the kernel.
CLOCK_LAG_SECONDS = 0.1
NEVER = 0
LEAST_DEMOTED_BYTES = 64
# An item that expires within so many seconds may be evicted instead of demoted.
SOON_SECONDS = 6


class WhenFull(enum.Enum):
    NEVER_FULL = enum.auto()
    REFUSES = enum.auto()
    EVICTS = enum.auto()
    DEMOTES = enum.auto()  # to a tier with room, and evicts only what may not be demoted


class Item(NamedTuple):
    value: bytes
    flags: int
    expiry: int
    cas: Optional[int] = None  # until it is first read

    def __repr__(self):
        return f"Item({abridged(self.value)}, {self.flags}, expiry={self.expiry}, cas={self.cas})"


class Request(NamedTuple):
    command: bytes
    key: bytes
    value: bytes = b""  # for incr, the digits of the delta
    flags: int = 0
    expiry: int = NEVER  # a Unix time

    def __repr__(self):
        return f"{self.command} {self.key} {abridged(self.value)} {self.flags} {self.expiry}"

    def encode(self):
        if self.command in (b"gets", b"delete"):
            return b"%b %b\r\n" % (self.command, self.key)
        if self.command == b"touch":
            return b"touch %b %d\r\n" % (self.key, self.expiry)
        if self.command == b"incr":
            return b"incr %b %b\r\n" % (self.key, self.value)
        return storage_request(*self)


class Period(NamedTuple):
    """Bounds on what the server's clock showed while it ran some requests."""

    earliest: float
    latest: float

    @classmethod
    def since(cls, start):
        return cls(start - CLOCK_LAG_SECONDS, time.time())


def outcome(request, item):
    """The reply to a write that finds room, and the state that it leaves."""
    command, _, value, flags, expiry = request
    if command == b"set" or (command == b"add" and item is None):
        return b"STORED", Item(value, flags, expiry)
    if item is None:
        return (b"NOT_STORED" if command in (b"append", b"prepend") else b"NOT_FOUND"), None
    if command == b"add":
        return b"NOT_STORED", item
    if command == b"delete":
        return b"DELETED", None
    if command == b"touch":
        return b"TOUCHED", Item(item.value, item.flags, expiry, item.cas)
    if command == b"incr":
        number = b"%d" % (int(item.value) + int(value))
        return number, Item(number, item.flags, item.expiry)
    longer = item.value + value if command == b"append" else value + item.value
    return b"STORED", Item(longer, item.flags, item.expiry)


class Model:
    def __init__(self, when_full):
        self._when_full = when_full
        self._states = {}
        self._cas_ids_seen = set()

    def copy(self):
        other = Model(self._when_full)
        other._states = self._states.copy()
        other._cas_ids_seen = self._cas_ids_seen.copy()
        return other

    def keys(self):
        return list(self._states)

    def is_in_doubt(self, key):
        return len(self._states[key]) > 1

    def note_read(self, key, hit, period):
        if hit and self._states.get(key) == {(hit.value, hit.flags, NEVER, hit.cas)}:
            return  # By far the commonest case, and the rest is slow.
        before = self._possible(key, period)
        if hit is None:
            assert None in before, f"{key} is lost; it must be one of {before}"
            self._states[key] = {None}
            return
        is_new_cas = (key, hit.cas) not in self._cas_ids_seen
        after = {Item(hit.value, hit.flags, item.expiry, hit.cas) for item in before
                 if item and item.value == hit.value and item.flags == hit.flags
                 and (item.cas == hit.cas or (item.cas is None and is_new_cas))}
        assert after, (f"{key} is {hit}, with a CAS id that is {'new' if is_new_cas else 'used'}; "
                       f"during {period} it must be one of {before}")
        self._cas_ids_seen.add((key, hit.cas))
        self._states[key] = after

    def note_exchange(self, request, is_answered, reply, period):
        if not is_answered:
            self._note_unanswered(request, period)
        elif request.command == b"gets":
            self.note_read(request.key, reply, period)
        else:
            self._note_answered(request, reply, period)

    def _note_answered(self, request, reply, period):
        before = self._possible(request.key, period)
        after = {state for expected, state in self._outcomes(request, before) if expected == reply}
        assert after, f"{request} got {reply}; during {period} the key was one of {before}"
        self._states[request.key] = after

    def _note_unanswered(self, request, period):
        if request.command == b"gets":
            return
        before = self._possible(request.key, period)
        self._states[request.key] = before | {state for _, state in self._outcomes(request, before)}

    def _outcomes(self, request, states):
        may_refuse = (self._when_full is WhenFull.REFUSES
                      and request.command not in (b"delete", b"touch"))
        for state in states:
            yield outcome(request, state)
            if may_refuse:
                yield OUT_OF_MEMORY, (None if request.command == b"set" else state)

    def _possible(self, key, period):
        """The key's states, after what time and eviction may have done to them."""
        possible = set()
        for item in self._states.get(key, (None,)):
            expiry = item.expiry if item else NEVER
            if expiry == NEVER or expiry > period.earliest:
                possible.add(item)
            if self._may_evict(item, period) or NEVER != expiry <= period.latest:
                possible.add(None)
        return possible

    def _may_evict(self, item, period):
        if item and self._when_full is WhenFull.DEMOTES:
            return (len(item.value) < LEAST_DEMOTED_BYTES
                    or NEVER != item.expiry <= period.latest + SOON_SECONDS)
        return self._when_full is WhenFull.EVICTS
