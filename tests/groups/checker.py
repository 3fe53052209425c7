"""Decides whether the history of one key could have happened one command at a time, each at some
moment between its start and its end. It is Lowe's just-in-time form of Wing and Gong's search.

No key has the same value twice, so a value stands for its CAS id.
"""

from dataclasses import dataclass

DONE, MISSING, NOT_STORED, EXISTS = "done", "missing", "not stored", "exists"


@dataclass(eq=False)
class Operation:
    kind: str  # get, set, add, cas, append, incr or delete
    argument: bytes = b""
    expected: bytes = None  # of a cas: the value that came with its id
    # The value for a get or an incr that found one, or else one of the four words above. Without a
    # reply it is None: the operation took effect before `ended`, or never.
    result: object = None
    started: float = 0
    ended: float = float("inf")
    cas: int = None  # if the reply had one
    term: int = 0  # of the primary that it was sent to


def run_alone(operation, value):
    """What memcached answers, and what the key then holds. None is no item."""
    kind, argument = operation.kind, operation.argument
    if kind == "set" or (kind == "add" and value is None):
        return DONE, argument
    if kind == "add" or (kind == "append" and value is None):
        return NOT_STORED, value
    if value is None:
        return MISSING, None
    if kind == "cas":
        return (DONE, argument) if value == operation.expected else (EXISTS, value)
    if kind == "incr":
        value = b"%d" % (int(value) + int(argument))
    if kind in ("get", "incr"):
        return value, value
    return DONE, value + argument if kind == "append" else None


def first_impossible(history):
    """The first operation whose reply no order explains, or None. The key begins with no item."""
    possible = [each for each in history if each.result is not None or each.started < each.ended]
    events = [(each.started, False, each) for each in possible]
    events += [(each.ended, True, each) for each in possible if each.ended != float("inf")]
    running = set()
    # Each is a value, and the running operations that have already taken effect.
    states = {(None, frozenset())}
    for _, is_end, operation in sorted(events, key=lambda event: event[:2]):
        if not is_end:
            running.add(operation)
            continue
        states = _states_after(operation, states, running)
        running.remove(operation)
        if not states:
            return operation
    return None


def _states_after(ending, states, running):
    """Tries each order of the running operations, up to the one that ends."""
    after, seen, unexplored = set(), set(states), list(states)
    while unexplored:
        value, applied = unexplored.pop()
        if ending in applied or ending.result is None:
            after.add((value, applied - {ending}))
        if ending in applied:
            continue
        for operation in running - applied:
            result, next_value = run_alone(operation, value)
            fits = next_value != value if operation.result is None else result == operation.result
            state = (next_value, applied | {operation})
            if fits and state not in seen:
                seen.add(state)
                unexplored.append(state)
    return after


def assert_linearizable(key, history):
    culprit = first_impossible(history)
    if culprit:
        before = sorted((each for each in history if each.started <= culprit.ended),
                        key=lambda each: each.started)
        lines = "\n".join(f"{each!r:.300}" for each in before[-25:])
        raise AssertionError(f"no order of the commands on {key} explains\n{culprit}\nin\n{lines}")


def assert_no_cas_id_repeats(key, history):
    """No two writes have got the same id, and no id has come with two values."""
    writes, values = {}, {}
    for operation in history:
        if operation.cas is None:
            continue
        if operation.kind != "get":
            first = writes.setdefault(operation.cas, operation)
            assert first is operation, f"two writes of {key} have got one CAS id"
        if operation.kind != "append":
            value = operation.argument if operation.result == DONE else operation.result
            assert values.setdefault(operation.cas, value) == value, (
                f"two values of {key} have had the CAS id {operation.cas}")
