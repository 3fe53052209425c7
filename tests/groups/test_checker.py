"""The checker of histories accepts what a single server may do, and nothing else."""

import itertools

import pytest

from groups.checker import (DONE, EXISTS, MISSING, NOT_STORED, Operation, assert_linearizable,
                            assert_no_cas_id_repeats, first_impossible, run_alone)

NEVER = float("inf")


def op(kind, argument, result, started, ended, **more):
    return Operation(kind, argument, result=result, started=started, ended=ended, **more)


def get(result, started, ended, **more):
    return op("get", b"", result, started, ended, **more)


SET_1 = op("set", b"1", DONE, 0, 1)

# The last operation of each is the one that cannot be.
IMPOSSIBLE = {
    "a stale read": [SET_1, op("set", b"2", DONE, 2, 3), get(b"1", 4, 5)],
    "a lost write": [SET_1, get(MISSING, 2, 3)],
    "a lost append": [SET_1, op("append", b"a", DONE, 2, 3), op("append", b"b", DONE, 4, 5),
                      get(b"1b", 6, 7)],
    "a lost incr": [SET_1, op("incr", b"1", b"2", 2, 4), op("incr", b"1", b"2", 3, 5)],
    "a lost delete": [SET_1, op("delete", b"", DONE, 2, 3), op("add", b"2", NOT_STORED, 4, 5)],
    "two winners of a cas": [SET_1, op("cas", b"2", DONE, 2, 4, expected=b"1"),
                             op("cas", b"3", DONE, 3, 5, expected=b"1")],
    "a changed CAS id": [SET_1, op("cas", b"2", EXISTS, 2, 3, expected=b"1")],
    "a revealed write that is lost": [SET_1, op("set", b"2", None, 2, NEVER), get(b"2", 3, 4),
                                      get(b"1", 5, 6)],
    "a write applied twice": [SET_1, op("incr", b"1", None, 2, NEVER), get(b"3", 3, 4)],
    "a write that outlives its term": [SET_1, op("set", b"2", None, 2, 3), get(b"1", 4, 5),
                                       get(b"2", 6, 7)],
    "a write after its term": [SET_1, op("set", b"2", None, 3, 2), get(b"2", 4, 5)],
    "a read of the future": [op("set", b"1", DONE, 2, 3), get(b"1", 0, 1)],
}


@pytest.mark.parametrize("name", IMPOSSIBLE)
def test_it_rejects(name):
    history = IMPOSSIBLE[name]
    assert first_impossible(history[:-1]) is None
    assert first_impossible(history) is history[-1]
    with pytest.raises(AssertionError, match="no order"):
        assert_linearizable(b"k", history)


def is_explained_by_some_order(history):
    def explains(order):
        value = None
        for place, operation in enumerate(order):
            result, value = run_alone(operation, value)
            if operation.result not in (None, result) or any(
                    later.ended < operation.started for later in order[place:]):
                return False
        return True

    answered = [each for each in history if each.result is not None]
    unanswered = [each for each in history if each.result is None]
    return any(explains(order) for count in range(len(unanswered) + 1)
               for applied in itertools.combinations(unanswered, count)
               for order in itertools.permutations([*answered, *applied]))


def test_it_agrees_with_trying_every_order(rng):
    verdicts = []
    for _ in range(400):
        history, value = [], None
        for number in range(1, 6):
            started = number + rng.uniform(-2, 1)
            operation = op(rng.choice(["get", "set", "add", "cas", "append", "incr", "delete"]),
                           b"%d" % number, None, started, started + rng.uniform(0, 2),
                           expected=rng.choice([value, b"1"]))
            result, value = run_alone(operation, value)
            operation.result = result if rng.random() < 0.8 else None
            history.append(operation)
        verdicts.append(first_impossible(history) is None)
        assert verdicts[-1] == is_explained_by_some_order(history), history
    assert min(verdicts.count(True), verdicts.count(False)) > 20


@pytest.mark.parametrize("second", [op("append", b"2", DONE, 2, 3, cas=7), get(b"2", 2, 3, cas=7)])
def test_it_finds_a_cas_id_that_was_issued_twice(second):
    history = [op("set", b"1", DONE, 0, 1, cas=7), get(b"1", 1, 2, cas=7)]
    assert_no_cas_id_repeats(b"k", history)
    with pytest.raises(AssertionError, match="CAS id"):
        assert_no_cas_id_repeats(b"k", [*history, second])
