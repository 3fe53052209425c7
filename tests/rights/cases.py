"""Each form of each command, the right that it requires, and its reply if it is allowed.

The requests find the items of `ITEMS`, and no item `app:new`.
"""

import enum
import struct
from base64 import b64encode
from typing import NamedTuple

from support.binary import Op, Status, packet, set_packet

VALUE_LIMIT = 1024
TOO_LARGE = bytes(VALUE_LIMIT + 1)
ITEMS = b"""ms app:k 1 T1000 E7 q\r\n5\r
ms app:stale 1 q\r\n5\r\nmd app:stale I q\r
ms zoo:secret 1 q\r\n5\r
md app:new\r
"""
BASE64_KEY = b64encode(b"app:k")
REPLICATE, PROMOTE = 0xe0, 0xe1

# Each includes those before it. READ and WRITE are for the keys that start with `app:`.
Right = enum.IntEnum("Right", "NOTHING READ WRITE ADMIN")
NOTHING, READ, WRITE, ADMIN = Right


class Case(NamedTuple):
    command: str  # its name in the enum Command
    dialect: str
    right: Right
    request: bytes
    reply: object  # how a text reply begins, or a binary one's status; None if there is none
    hides_denial: bool = False


def text(command, right, request, reply, noreply=False):
    """With `noreply`, also the form that ends in that word."""
    yield Case(command, "text", right, request + b"\r\n", reply)
    if noreply:
        line, line_end, data = (request + b"\r\n").partition(b"\r\n")
        yield Case(command, "text", right, line + b" noreply" + line_end + data, None, True)


def meta(command, right, request, reply):
    """Also the quiet form, and both with the key in base64."""
    line, line_end, data = (request + b"\r\n").partition(b"\r\n")
    name, key, *flags = line.split()
    is_usual = reply == (b"EN" if command == "get" else b"HD")
    for words in [name, key, *flags], [name, b64encode(key), *flags, b"b"]:
        yield Case(command, "meta", right, b" ".join(words) + line_end + data, reply)
        yield Case(command, "meta", right, b" ".join(words) + b" q" + line_end + data,
                   None if is_usual else reply)


def binary(command, right, request, status=Status.OK, quiet=None):
    """`quiet` is the opcode of the quiet form."""
    yield Case(command, "binary", right, request, status)
    if quiet:
        is_usual = status == (Status.NOT_FOUND if command == "get" else Status.OK)
        yield Case(command, "binary", right, request[:1] + bytes([quiet]) + request[2:],
                   None if is_usual else status, hides_denial=command == "get")


def stats(command, right, words, reply):
    yield from text(command, right, b"stats " + words, reply)
    yield from binary(command, right, packet(Op.STAT, words))


def number(value):
    return struct.pack(">I", value)


def counter_packet(opcode, key):
    return packet(opcode, key, struct.pack(">QQI", 1, 0, 0))


STATS_GROUPS = {"general": NOTHING, "settings": NOTHING, "items": NOTHING, "slabs": NOTHING,
                "sizes": NOTHING, "conns": ADMIN, "index": NOTHING, "pool": NOTHING,
                "extstore": NOTHING, "tier": NOTHING, "replication": NOTHING, "hot": NOTHING,
                "usage": NOTHING, "misses": NOTHING, "sizing": NOTHING, "slow": NOTHING}

CASES = [
    *text("get", READ, b"get app:k", b"VALUE app:k"),
    *text("get", READ, b"get app:new", b"END"),
    *text("get", READ, b"gets app:k app:stale", b"VALUE app:k"),
    *text("get", WRITE, b"gat 5000 app:k", b"VALUE app:k"),
    *text("get", WRITE, b"gat 0 app:stale", b"VALUE app:stale"),  # it has that TTL already
    *text("get", WRITE, b"gats -1 app:k", b"VALUE app:k"),
    *text("get", WRITE, b"touch app:k 5000", b"TOUCHED", noreply=True),
    *meta("get", READ, b"mg app:k v", b"VA 1"),
    *meta("get", READ, b"mg app:new v", b"EN"),
    *meta("get", READ, b"mg app:stale v", b"VA 1 X"),
    *meta("get", READ, b"mg app:k R5000 E9", b"HD"),
    *meta("get", WRITE, b"mg app:k T5000", b"HD"),
    *meta("get", WRITE, b"mg app:new N5000", b"HD W"),
    *binary("get", READ, packet(Op.GET, b"app:k"), quiet=Op.GETQ),
    *binary("get", READ, packet(Op.GET, b"app:new"), Status.NOT_FOUND, Op.GETQ),
    *binary("get", READ, packet(Op.GETK, b"app:k"), quiet=Op.GETKQ),
    *binary("get", WRITE, packet(Op.GAT, b"app:k", number(5000)), quiet=Op.GATQ),
    *binary("get", WRITE, packet(Op.GATK, b"app:k", number(5000)), quiet=Op.GATKQ),
    *binary("get", WRITE, packet(Op.TOUCH, b"app:k", number(5000))),

    *text("store", WRITE, b"set app:k 0 0 1\r\n6", b"STORED", noreply=True),
    *text("store", WRITE, b"add app:new 0 0 1\r\n6", b"STORED", noreply=True),
    *text("store", WRITE, b"replace app:k 0 0 1\r\n6", b"STORED", noreply=True),
    *text("store", WRITE, b"append app:k 0 0 1\r\n6", b"STORED", noreply=True),
    *text("store", WRITE, b"prepend app:k 0 0 1\r\n6", b"STORED", noreply=True),
    *text("store", WRITE, b"cas app:k 0 0 1 7\r\n6", b"STORED", noreply=True),
    *text("store", WRITE, b"set app:k 0 0 %d\r\n%b" % (len(TOO_LARGE), TOO_LARGE),
          b"SERVER_ERROR object too large", noreply=True),
    *meta("store", WRITE, b"ms app:k 1\r\n6", b"HD"),
    *meta("store", WRITE, b"ms app:new 1 MA N5000\r\n6", b"HD"),
    *meta("store", WRITE, b"ms app:k %d\r\n%b" % (len(TOO_LARGE), TOO_LARGE),
          b"SERVER_ERROR object too large"),
    *binary("store", WRITE, set_packet(b"app:k", b"6"), quiet=Op.SETQ),
    *binary("store", WRITE, set_packet(b"app:new", b"6", Op.ADD), quiet=Op.ADDQ),
    *binary("store", WRITE, set_packet(b"app:k", b"6", Op.REPLACE), quiet=Op.REPLACEQ),
    *binary("store", WRITE, packet(Op.APPEND, b"app:k", value=b"6"), quiet=Op.APPENDQ),
    *binary("store", WRITE, packet(Op.PREPEND, b"app:k", value=b"6"), quiet=Op.PREPENDQ),
    *binary("store", WRITE, set_packet(b"app:k", TOO_LARGE), Status.TOO_LARGE, Op.SETQ),

    *text("remove", WRITE, b"delete app:k", b"DELETED", noreply=True),
    *meta("remove", WRITE, b"md app:k", b"HD"),
    *meta("remove", WRITE, b"md app:k I", b"HD"),
    *binary("remove", WRITE, packet(Op.DELETE, b"app:k"), quiet=Op.DELETEQ),

    *text("arithmetic", WRITE, b"incr app:k 1", b"6", noreply=True),
    *text("arithmetic", WRITE, b"decr app:k 1", b"4", noreply=True),
    *meta("arithmetic", WRITE, b"ma app:new N5000", b"HD"),
    *binary("arithmetic", WRITE, counter_packet(Op.INCR, b"app:new"), quiet=Op.INCRQ),
    *binary("arithmetic", WRITE, counter_packet(Op.DECR, b"app:k"), quiet=Op.DECRQ),

    Case("inspect", "meta", READ, b"me app:k\r\n", b"ME app:k"),
    Case("inspect", "meta", READ, b"me %b b\r\n" % BASE64_KEY, b"ME " + BASE64_KEY),

    Case("no_op", "meta", NOTHING, b"mn\r\n", b"MN"),
    *binary("no_op", NOTHING, packet(Op.NOOP)),
    *text("version", NOTHING, b"version", b"VERSION"),
    *binary("version", NOTHING, packet(Op.VERSION)),
    *binary("list_mechanisms", NOTHING, packet(Op.SASL_LIST)),
    *binary("authenticate", NOTHING, packet(Op.SASL_AUTH, b"PLAIN", value=b"\0root\0sesame")),
    *binary("authenticate", NOTHING, packet(Op.SASL_STEP, b"PLAIN", value=b"\0root\0sesame")),
    *text("quit", NOTHING, b"quit", None),
    *binary("quit", NOTHING, packet(Op.QUIT), quiet=Op.QUITQ),
    *text("invalid", NOTHING, b"what", b"ERROR"),
    Case("invalid", "meta", NOTHING, b"md app:k !\r\n", b"CLIENT_ERROR invalid flag"),
    *binary("invalid", NOTHING, packet(0x7f), Status.UNKNOWN_COMMAND),

    *(case for group, right in STATS_GROUPS.items()
      for case in stats("stats", right, b"" if group == "general" else group.encode(),
                        (b"STAT", b"END"))),
    *stats("dump_prefixes", NOTHING, b"detail dump", (b"PREFIX", b"END")),
    *text("list_keys", NOTHING, b"lru_crawler metadump all", b"OK"),
    *text("list_keys", NOTHING, b"lru_crawler mgdump all", b"OK"),
    *text("list_keys", NOTHING, b"stats cachedump 1 0", (b"ITEM", b"END")),
    *text("flush_prefix", WRITE, b"flush_prefix app:", b"OK", noreply=True),

    *text("flush_all", ADMIN, b"flush_all", b"OK", noreply=True),
    *text("flush_all", ADMIN, b"flush_all 5000", b"OK"),
    *binary("flush_all", ADMIN, packet(Op.FLUSH), quiet=Op.FLUSHQ),
    *stats("reset_stats", ADMIN, b"reset", b"RESET"),
    *stats("track_prefixes", ADMIN, b"detail off", b"OK"),
    *text("watch", ADMIN, b"watch mutations", b"OK"),
    *text("limit_memory", ADMIN, b"cache_memlimit 32", b"OK", noreply=True),
    *text("refresh_certificates", ADMIN, b"refresh_certs", b"SERVER_ERROR TLS is not enabled",
          noreply=True),
    *text("tune", ADMIN, b"slabs automove 1", b"OK", noreply=True),
    *text("tune", ADMIN, b"lru mode flat", b"OK"),
    *text("tune", ADMIN, b"lru_crawler crawl all", b"OK"),
    *text("tune_tier", ADMIN, b"extstore item_size 99", b"OK", noreply=True),
    *text("verbosity", ADMIN, b"verbosity 1", b"OK", noreply=True),
    *text("promote", ADMIN, b"promote", b"OK"),
    *text("promote", ADMIN, b"promote force", b"OK"),
    *binary("promote", ADMIN, packet(PROMOTE, extras=number(1))),
    *text("replicate", ADMIN, b"replicate 1", b"OK"),
    *binary("replicate", ADMIN, packet(REPLICATE, extras=number(1))),
    # It comes last, since it ends the administrator's server.
    *text("shutdown", ADMIN, b"shutdown", None),
]

# Which commands each dialect has a way to say.
IN_META = {"get", "store", "remove", "arithmetic", "inspect", "no_op", "invalid"}
NOT_IN_TEXT = {"inspect", "no_op", "list_mechanisms", "authenticate"}
NOT_IN_BINARY = {"inspect", "flush_prefix", "list_keys", "watch", "limit_memory",
                 "refresh_certificates", "tune", "tune_tier", "verbosity", "shutdown"}
