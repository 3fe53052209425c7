"""A strict client of the binary protocol."""

import enum
import struct
from typing import NamedTuple

from support.client import Client

HEADER = struct.Struct(">BBHBBHIIQ")

Op = enum.IntEnum("Op", {
    **{name: code for code, name in enumerate(
        "GET SET ADD REPLACE DELETE INCR DECR QUIT FLUSH GETQ NOOP VERSION GETK GETKQ APPEND "
        "PREPEND STAT SETQ ADDQ REPLACEQ DELETEQ INCRQ DECRQ QUITQ FLUSHQ APPENDQ "
        "PREPENDQ".split())},
    "TOUCH": 0x1c, "GAT": 0x1d, "GATQ": 0x1e, "SASL_LIST": 0x20, "SASL_AUTH": 0x21,
    "SASL_STEP": 0x22, "GATK": 0x23, "GATKQ": 0x24})


class Status(enum.IntEnum):
    OK = 0
    NOT_FOUND = 1
    EXISTS = 2
    TOO_LARGE = 3
    INVALID = 4
    AUTH_FAILURE = 0x20
    UNKNOWN_COMMAND = 0x81
    OUT_OF_MEMORY = 0x82


class Reply(NamedTuple):
    opcode: int
    status: int
    opaque: int
    cas: int
    extras: bytes
    key: bytes
    value: bytes


def packet(opcode, key=b"", extras=b"", value=b"", cas=0, opaque=0):
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, 0, len(body), opaque, cas) + body


def set_packet(key, value, opcode=Op.SET, flags=0, ttl=0, **fields):
    return packet(opcode, key, struct.pack(">II", flags, ttl), value, **fields)


def login_packet(user, password, mechanism=b"PLAIN"):
    return packet(Op.SASL_AUTH, mechanism, value=b"\0%b\0%b" % (user, password))


class BinaryClient(Client):
    def read_reply(self):
        magic, opcode, key_size, extras_size, data_type, status, size, opaque, cas = HEADER.unpack(
            self.read(HEADER.size))
        assert (magic, data_type) == (0x81, 0)
        return Reply(opcode, status, opaque, cas, self.read(extras_size), self.read(key_size),
                     self.read(size - extras_size - key_size))

    def call(self, request):
        self.send(request)
        return self.read_reply()

    def replies_until_noop(self):
        replies = []
        while (reply := self.read_reply()).opcode != Op.NOOP:
            replies.append(reply)
        return replies

    def ask(self, requests):
        """All the replies to `requests`."""
        self.send(requests + packet(Op.NOOP))
        return self.replies_until_noop()
