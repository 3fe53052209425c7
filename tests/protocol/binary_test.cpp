#include "protocol/writer.h"
#include "tests/protocol/expect_parse.h"

namespace stillcached::protocol {
namespace {

using namespace std::string_literals;
using binary::Opcode;

std::string packet(Opcode opcode, std::string_view key = "", std::string_view extras = "",
                   std::string_view value = "", std::uint64_t cas = 0) {
  const std::size_t body_bytes = extras.size() + key.size() + value.size();
  ByteBuffer bytes;
  (Writer(bytes, binary::kHeaderBytes + body_bytes) << "\x80")
          .big_endian(static_cast<std::uint8_t>(opcode))
          .big_endian(static_cast<std::uint16_t>(key.size()))
          .big_endian(static_cast<std::uint32_t>(extras.size() << 24))
          .big_endian(static_cast<std::uint32_t>(body_bytes))
          .big_endian(std::uint32_t{0x01020304})
          .big_endian(cas)
      << extras << key << value;
  return std::string(bytes.bytes());
}

std::string four(char last) { return "\0\0\0"s + last; }

TEST(BinaryParser, KnowsEveryKindOfPacket) {
  expect_parse(packet(Opcode::get_key_quiet, "a b") + packet(Opcode::touch, "a", four(5)) +
                   packet(Opcode::gat, "a", four(5)),
               "get a b v q; get a T5; get a T5 v");
  expect_parse(packet(Opcode::add_quiet, "a", four(3) + four(9), "hi") +
                   packet(Opcode::add, "a", four(0) + four(0), "", 7) +
                   packet(Opcode::prepend, "a", "", "hi", 7) +
                   packet(Opcode::remove, "a", "", "", 7),
               "store/add a <hi> F3 T9 q; store a T0 C7; store/prepend a <hi> C7; remove a C7");
  const std::string numbers = four(0) + four(2) + four(0) + four(3);
  expect_parse(packet(Opcode::decrement, "a", numbers + four(4)) +
                   packet(Opcode::increment, "a", numbers + "\xff\xff\xff\xff"),
               "arithmetic/decr a N4 J3 #2; arithmetic/incr a J3 #2");
  expect_parse(packet(Opcode::flush) + packet(Opcode::flush_quiet, "", four(5)) +
                   packet(Opcode::stat, "settings") + packet(Opcode::no_op) +
                   packet(Opcode::sasl_auth, "PLAIN", "", "login") + packet(Opcode::quit_quiet),
               "flush; flush T5 q; stats #1; noop; sasl <login>; quit q");
}

TEST(BinaryParser, SkipsWhatItRefusesAndGivesUpWhereLengthsCannotBeRight) {
  const std::string no_op = packet(Opcode::no_op);
  expect_parse(packet(Opcode::append, "a", "", no_op) + no_op,
               "SERVER_ERROR object too large for cache; noop");
  expect_parse(packet(Opcode{0x7f}, "a", "xy", no_op) + no_op, "ERROR; noop");
  for (const std::string& bad : {packet(Opcode::get), packet(Opcode::get, "a", "", "v"),
                                 packet(Opcode::set, "a", four(0), "v"), packet(Opcode::no_op, "a"),
                                 packet(Opcode::get, std::string(kMaxKeyBytes + 1, 'k'))}) {
    expect_parse(bad + no_op, kBadFormat);
  }
  expect_parse(no_op + "get a\r\n", "noop; quit q");
}

TEST(Framing, IsDecidedOnceOrByTheListener) {
  const std::string version = packet(Opcode::version);
  expect_parse("mn\r\n" + version + "\r\n", "noop; ERROR");
  EXPECT_EQ(transcript(version + "\r\n", 1, 1, Framing::text), "ERROR");
  EXPECT_EQ(transcript("mn\r\n", 1, 1, Framing::binary), "quit q");
}

TEST(BinaryEncoder, EchoesTheOpcodeAndTheOpaque) {
  const std::array<std::string_view, 2> parts = {"ab", "c"};
  const auto hit = [&](const Request& request) {
    return encoded(request, {.client_flags = 5, .cas = 6, .value_bytes = 3, .value = parts});
  };
  EXPECT_EQ(transcript(packet(Opcode::get_key_quiet, "k"), 1, 1, Framing::binary, hit),
            "\x81\x0d\0\x01\x04\0\0\0"s + four(8) + "\x01\x02\x03\x04" + four(0) + four(6) +
                four(5) + "kabc");
}

}  // namespace
}  // namespace stillcached::protocol
