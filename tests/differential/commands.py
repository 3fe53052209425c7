"""Random commands, valid and invalid, in each dialect.

CAS ids differ between servers, so a command holds CURRENT_CAS or OLDER_CAS where one belongs.
Left out is what docs/compatibility.md lists as differences.
"""

import base64
import struct

from support.binary import Op, packet, set_packet

KEYS = [b"a", b"b", b"c:d", b"\x01\xfe\t", b"k" * 250]
# Each is eight bytes, which a binary header can hold too.
CURRENT_CAS = b"<CURRENT"
OLDER_CAS = b"<EARLIER"
TOO_LARGE = b"x" * (1 << 20) + b"x"


class Commands:
    def __init__(self, rng):
        self.rng = rng
        self.keys = KEYS
        self.key = None

    def pick(self, *choices):
        return self.rng.choice(choices)

    def rarely(self, one_in=12):
        return self.rng.randrange(one_in) == 0

    def choose_key(self):
        self.key = self.rng.choice(self.keys)
        return self.key

    def value(self):
        if self.rarely(150):
            return self.pick(TOO_LARGE, self.rng.randbytes(70_000))
        return self.pick(b"", b"0", b"7", b"100", b" 12", b"5 x", b"5\0x", b"9223372036854775807",
                         b"18446744073709551615", b"18446744073709551616", b"+3", b"word",
                         b"\r\nEND\r\n", self.rng.randbytes(9))

    def ttl(self):
        """Far enough apart that the ticking of the clocks changes nothing."""
        return self.pick(0, 0, 10_000, 50_000, 2_592_000)

    def delta(self):
        return self.pick(0, 1, 9, 1000, 2**64 - 1)

    def cas(self):
        return self.pick(CURRENT_CAS, CURRENT_CAS, OLDER_CAS)


class Text(Commands):
    def next(self):
        if self.rarely(200):
            return b"flush_all%b\r\n" % self.pick(b"", b" 0", b" noreply")
        return self.pick(self.get, self.get, self.store, self.store, self.delete, self.touch,
                         self.arithmetic, self.other)()

    def line(self, *words):
        words = [b"%d" % word if isinstance(word, int) else word for word in words]
        return self.pick(b" ", b" ", b"  ").join(words) + self.pick(b"\r\n", b"\r\n", b" \r\n",
                                                                    b"\n")

    def noreply(self):
        return [b"noreply"] if self.rarely(5) else []

    def get(self):
        keys = self.rng.choices(self.keys, k=self.rng.randint(1, 4))
        if self.rarely(3):
            return self.line(self.pick(b"gat", b"gats"), self.pick(self.ttl(), b"soon"), *keys)
        return self.line(self.pick(b"get", b"gets"), *keys)

    def store(self):
        name = self.pick(b"set", b"set", b"add", b"replace", b"append", b"prepend", b"cas")
        value = self.value()
        cas = [self.pick(self.cas(), self.cas(), 0)] if name == b"cas" else []
        return (self.line(name, self.key, self.pick(0, 1, 2**32 - 1),
                          -1 if self.rarely() else self.ttl(), len(value), *cas, *self.noreply()) +
                value + (b"!!" if self.rarely(25) else b"\r\n"))

    def delete(self):
        return self.line(b"delete", self.key, *self.pick([], [0]), *self.noreply())

    def touch(self):
        return self.line(b"touch", self.key, self.pick(self.ttl(), self.ttl(), -1, b"1.5"),
                         *self.noreply())

    def arithmetic(self):
        delta = self.pick(b"-1", b"x", 2**64) if self.rarely() else self.delta()
        return self.line(self.pick(b"incr", b"decr"), self.key, delta, *
                         self.noreply()) + self.recount()

    def recount(self):
        """memcached may keep a counter's old length and its marks, so it is checked and reset."""
        return b"mg %b f t c Ocounter\r\nset %b 3 10000 2\r\n41\r\n" % (self.key, self.key)

    def other(self):
        return self.line(*self.pick(
            [b"frobnicate"], [b"GET", self.key], [b"delete", b"k" * 251], [b"touch", b"k" * 251, 0],
            [b"incr", b"k" * 251, 1], [b"set", self.key, 0, 0, -1], [b"set", self.key, 0, 0, b"x"],
            [b"verbosity", 0], [b"verbosity", 0, b"noreply"], [b"flush_all", b"soon"],
            [b"stats", b"nosuchgroup"], [b"stats", b"sizes"], [b"stats", b"reset"],
            [b"stats", b"detail", b"maybe"], [b"stats", b"cachedump"],
            [b"stats", b"cachedump", 64, 0], [b"stats", b"cachedump", 63, 0],
            [b"lru_crawler", b"sleep", 100],
            [b"slabs", b"automove", 0], [b"cache_memlimit", 7], [b"cache_memlimit", 64],
            [b"cache_memlimit", b"x"]))


class Meta(Text):
    def next(self):
        return self.pick(self.mg, self.mg, self.mg, self.ms, self.ms, self.md, self.ma, self.me,
                         super().next)()

    def flags(self, letters, may_fail=True):
        tokens = {
            "T": self.ttl, "N": self.ttl, "R": lambda: self.pick(5000, 30_000, 100_000),
            "F": lambda: self.pick(0, 5, 2**32 - 1), "D": self.delta, "J": self.delta,
            "O": lambda: self.pick(1, 10**30), "P": lambda: 1}
        flags = [b"C" + self.cas() if letter == "C" else
                 letter.encode() + (b"%d" % tokens[letter]() if letter in tokens else b"")
                 for letter in self.rng.sample(letters, self.rng.randint(0, min(6, len(letters))))]
        if may_fail and self.rarely():
            flags += self.pick([b"!"], [b"u", b"u"], [b"Tx"], [b"Cx"], [b"Fx"], [b"Dx"], [b"Jx"])
        return flags

    def command(self, name, flags, *length):
        if len(self.key) < 100 and self.rarely(5):
            return self.line(name, base64.b64encode(self.key), *length, b"b", *flags)
        return self.line(name, self.key, *length, *flags)

    def mode(self, letters):
        return [b"M%c" % self.rng.choice(letters)] if self.rarely(2) else []

    def mg(self):
        return self.command(b"mg", self.flags("vcfhlkOqstuNRTP"))

    def ms(self):
        value = self.value()
        flags = self.flags("cCFIkNOqsT") + self.mode(b"SERAPX")
        return self.command(b"ms", flags,
                            len(value)) + value + (b"!!" if self.rarely(25) else b"\r\n")

    def md(self):
        return self.command(b"md", self.flags("CFIkOqTx", may_fail=False))

    def ma(self):
        flags = self.flags("CDJtcvkO" + self.pick("N", "q")) + self.mode(b"I+D-X")
        return self.command(b"ma", flags) + self.recount()

    def me(self):
        return self.line(b"me", self.key)


class Binary(Commands):
    def next(self):
        request = self.pick(self.get, self.get, self.store, self.store, self.extend, self.delete,
                            self.arithmetic, self.other)()
        cas = self.cas() if self.rarely(4) else bytes(8)
        return request[:12] + self.rng.randbytes(4) + cas + request[24:]

    def get(self):
        if self.rarely(3):
            opcode = self.pick(Op.TOUCH, Op.GAT, Op.GATQ, Op.GATK, Op.GATKQ)
            return packet(opcode, self.key, struct.pack(">I", self.ttl()))
        return packet(self.pick(Op.GET, Op.GETQ, Op.GETK, Op.GETKQ), self.key)

    def store(self):
        opcode = self.pick(Op.SET, Op.SETQ, Op.ADD, Op.ADDQ, Op.REPLACE, Op.REPLACEQ)
        return set_packet(self.key, self.value(), opcode, self.pick(0, 2**32 - 1),
                          self.pick(self.ttl(), self.ttl(), 2_592_001))

    def extend(self):
        opcode = self.pick(Op.APPEND, Op.APPENDQ, Op.PREPEND, Op.PREPENDQ)
        return packet(opcode, self.key, value=self.value())

    def delete(self):
        return packet(self.pick(Op.DELETE, Op.DELETEQ), self.key)

    def arithmetic(self):
        extras = struct.pack(">QQI", self.delta(), self.delta(), self.pick(self.ttl(), 2**32 - 1))
        return (packet(self.pick(Op.INCR, Op.INCRQ, Op.DECR, Op.DECRQ), self.key, extras)
                + packet(Op.TOUCH, self.key, bytes(4)) + set_packet(self.key, b"41", flags=3))

    def other(self):
        if self.rarely(20):
            return packet(self.pick(Op.FLUSH, Op.FLUSHQ), extras=self.pick(b"", bytes(4)))
        unknown = self.pick(0x1b, 0x1f, self.rng.randrange(0x25, 0x100))
        return self.pick(packet(unknown, value=self.value()), packet(Op.SASL_LIST),
                         packet(Op.STAT, b"nosuchgroup"), packet(Op.STAT, b"reset"))

    def fatal(self):
        """A packet with a wrong shape, after which the server hangs up."""
        return self.pick(
            packet(Op.GET), packet(Op.GET, b"a", value=b"v"), packet(Op.GET, b"k" * 251),
            packet(Op.SET, b"a", bytes(4), b"v"), packet(Op.DELETEQ, b"a", bytes(4)),
            packet(Op.INCR, b"a", bytes(8)), packet(Op.NOOP, b"a"), packet(Op.FLUSH, extras=b"x"),
            packet(Op.APPEND, b"a", bytes(8), b"v"), packet(Op.QUIT), packet(Op.QUITQ),
            packet(Op.GET, b"abc")[:8] + bytes(19), packet(Op.GETQ, b"none") + b"x" * 24)
