"""Every command, in every dialect, against every right."""

import re
from pathlib import Path

import pytest

from rights.cases import (ADMIN, CASES, IN_META, ITEMS, NOT_IN_BINARY, NOT_IN_TEXT, NOTHING, READ,
                          STATS_GROUPS, VALUE_LIMIT, WRITE)
from rights.users import DENIED, log_in, log_in_by_sasl
from support.binary import HEADER, Op, Status, packet

PROTOCOL = Path(__file__).resolve().parents[2] / "protocol"

# The lines of the user under test, and the most that they allow on the keys of the cases.
GRANTS = [
    (["admin"], ADMIN),
    (["write *"], WRITE),
    (["write app:"], WRITE),
    (["read *"], READ),
    (["read app:"], READ),
    (["read app:", "write other:"], READ),
    (["write other: app:k: app:news app:stale:"], NOTHING),
]
# Whatever an administrator's command could change, and the counters of the commands on keys.
WATCHED_STATS = re.compile(
    rb"STAT (?:verbosity|maxbytes|detail_enabled|oldest|log_watchers|cmd_set|cmd_flush|cmd_touch"
    rb"|store_too_large|mode|term|peers) .*")


def enumerators(header, name):
    """Each name in the enum, and the text of its value if it has one."""
    source = re.sub(r"//.*", "", (PROTOCOL / header).read_text())
    body = re.search(rf"enum class {name} [^{{]*{{(.*?)}}", source, re.DOTALL)[1]
    return dict(re.findall(r"(\w+)(?: = (\w+))?\s*(?:,|$)", body))


def cases_in(dialect):
    return [case for case in CASES if case.dialect == dialect]


def test_each_command_has_a_case_in_each_dialect_that_can_say_it():
    commands = enumerators("request.h", "Command").keys()
    assert {case.command for case in CASES} == commands
    assert enumerators("request.h", "Dialect").keys() == {"text", "meta", "binary"}
    assert {case.command for case in cases_in("text")} == commands - NOT_IN_TEXT
    assert {case.command for case in cases_in("binary")} == commands - NOT_IN_BINARY
    assert {case.command for case in cases_in("meta")} == IN_META
    meta_parser = (PROTOCOL / "text/meta_parser.cpp").read_text()
    assert set(re.findall(r"Command::(\w+)", meta_parser)) <= IN_META


def test_each_opcode_has_a_case():
    opcodes = {int(code, 0) for code in enumerators("binary/packet.h", "Opcode").values()}
    assert {case.request[1] for case in cases_in("binary") if case.command != "invalid"} == opcodes


def test_each_word_that_begins_a_text_command_has_a_case():
    source = "".join(path.read_text() for path in PROTOCOL.glob("text/*"))
    words = {case.request.split()[0].decode() for case in cases_in("text") + cases_in("meta")}
    assert {"gats", "promote"} < set(re.findall(r'\bname == "(\w+)"', source)) <= words


def test_each_group_of_stats_has_a_case():
    assert STATS_GROUPS.keys() == enumerators("request.h", "StatsGroup").keys()


def state_of(root, shows_reads):
    """A write shows as another CAS id or expiry."""
    reply = root.ask(b"lru_crawler metadump all\r\nstats\r\nstats settings\r\n"
                     b"stats replication\r\n")
    items = re.findall(rb"key=(\S+) exp=(\S+) la=\S+ cas=(\S+) fetch=(\S+)", reply)
    assert items
    return {item if shows_reads else item[:-1] for item in items}, WATCHED_STATS.findall(reply)


def run(server, case):
    """Returns all that the server says to the request, and to a no-op after it."""
    is_binary = case.dialect == "binary"
    client = (log_in_by_sasl if is_binary else log_in)(server, "user")
    client.send(case.request + (packet(Op.NOOP, opaque=1) if is_binary else b"mn\r\n"))
    reply = client.finish()
    client.close()
    return reply


def binary_reply(opcode, status=0, opaque=0, value=b""):
    return HEADER.pack(0x81, opcode, 0, 0, 0, status, len(value), opaque, 0) + value


def last_reply(case):
    return binary_reply(Op.NOOP, opaque=1) if case.dialect == "binary" else b"MN\r\n"


def denial_of(case):
    if case.hides_denial:
        return b""
    if case.dialect == "binary":
        return binary_reply(case.request[1], Status.AUTH_FAILURE, value=b"permission denied")
    return DENIED + b"\r\n"


def is_expected(reply, case):
    if case.reply is None:
        return reply == b""
    if case.dialect == "binary":
        return HEADER.unpack_from(reply)[5] == case.reply
    return reply.startswith(case.reply)


def check_denied(server, root, case):
    before, denials = state_of(root, shows_reads=True), root.stats()["auth_denials"]
    assert run(server, case) == denial_of(case) + last_reply(case), case
    assert state_of(root, shows_reads=True) == before, case
    assert root.stats()["auth_denials"] > denials, case


def check_allowed(server, root, case, right):
    before = state_of(root, shows_reads=False)
    reply = run(server, case)
    assert is_expected(reply.removesuffix(last_reply(case)), case), (case, reply)
    if right < WRITE:
        assert state_of(root, shows_reads=False) == before, case
    return reply


@pytest.mark.parametrize("lines, right", GRANTS, ids=[", ".join(lines) for lines, _ in GRANTS])
def test_a_request_runs_only_with_its_right(start_with, lines, right):
    server = start_with("root admin\n" + "".join(f"user {line}\n" for line in lines),
                        "-A", "-D", ":", "-I", VALUE_LIMIT, "-o", "track_sizes")
    root = log_in(server, "root")
    sees_every_key = right == ADMIN or "*" in lines[0]
    for case in CASES:
        root.ask(ITEMS)
        if right < case.right:
            check_denied(server, root, case)
        else:
            reply = check_allowed(server, root, case, right)
            assert sees_every_key or b"zoo" not in reply, case
            assert right >= READ or b"app" not in reply, case
        if right < WRITE:
            # Nobody has been told to refresh these yet.
            assert root.ask(b"mg app:stale\r\nmg app:k R5000\r\n") == b"HD X W\r\nHD W\r\n", case
    if right == ADMIN:
        server.wait_for_exit()
    else:
        assert "shutdown from" not in server.log() and "promote" not in server.log()
