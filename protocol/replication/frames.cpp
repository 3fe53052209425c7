#include "protocol/replication/frames.h"

#include <xxhash.h>

#include <bit>
#include <cstring>

#include "protocol/request.h"

namespace stillcached::protocol::replication {
namespace {

static_assert(std::endian::native == std::endian::little);

struct FrameHeader {
  std::uint32_t payload_bytes;
  FrameType type = FrameType::message;
  std::uint8_t zero;
  /// Of the fields above. Without it, a garbled length could leave the reader waiting for bytes
  /// that never come.
  std::uint16_t check;
  std::uint64_t checksum;  ///< of the payload

  bool operator==(const FrameHeader&) const = default;
};
static_assert(sizeof(FrameHeader) == 16);

std::uint16_t check_of(const FrameHeader& header, std::uint64_t number) {
  return static_cast<std::uint16_t>(
      XXH3_64bits_withSeed(&header, offsetof(FrameHeader, check), number));
}

std::uint64_t checksum_of(FrameType type, std::string_view payload, std::uint64_t number) {
  return XXH3_64bits_withSeed(payload.data(), payload.size(),
                              number << 8 | static_cast<std::uint8_t>(type));
}

}  // namespace

void throw_garbled() { throw StreamError("its stream is garbled"); }

std::span<char> FrameWriter::begin_frame() {
  return output_.room(sizeof(FrameHeader) + kMaxPayloadBytes)
      .subspan(sizeof(FrameHeader), kMaxPayloadBytes);
}

void FrameWriter::end_frame(FrameType type, std::size_t payload_bytes) {
  char* start = output_.room(0).data();
  FrameHeader header = {static_cast<std::uint32_t>(payload_bytes), type, 0, 0,
                        checksum_of(type, {start + sizeof(FrameHeader), payload_bytes}, frames_)};
  header.check = check_of(header, frames_++);
  std::memcpy(start, &header, sizeof(header));
  output_.commit(sizeof(header) + payload_bytes);
}

void FrameWriter::add(FrameType type, std::string_view payload) {
  end_frame(type, payload.copy(begin_frame().data(), kMaxPayloadBytes));
}

void FrameWriter::add(const Progress& progress) {
  add(FrameType::progress, {reinterpret_cast<const char*>(&progress), sizeof(progress)});
}

std::optional<Frame> FrameReader::next() {
  const std::string_view bytes = input_.bytes();
  if (bytes.size() < sizeof(FrameHeader)) return std::nullopt;
  FrameHeader header{};
  std::memcpy(&header, bytes.data(), sizeof(header));
  if (header.check != check_of(header, frames_) || header.payload_bytes > kMaxPayloadBytes ||
      header.zero != 0 || header.type < FrameType::message || header.type > FrameType::asks) {
    throw_garbled();
  }
  const std::string_view payload = bytes.substr(sizeof(header), header.payload_bytes);
  if (payload.size() < header.payload_bytes) return std::nullopt;
  if (header.checksum != checksum_of(header.type, payload, frames_++)) throw_garbled();
  input_.consume(sizeof(header) + payload.size());
  return Frame{header.type, payload};
}

Progress parse_progress(std::string_view payload) {
  Progress progress;
  if (payload.size() != sizeof(progress)) throw_garbled();
  std::memcpy(&progress, payload.data(), sizeof(progress));
  return progress;
}

std::string_view take_key(std::string_view& keys) {
  const std::size_t bytes = static_cast<unsigned char>(keys.front());
  if (bytes == 0 || bytes > kMaxKeyBytes || bytes >= keys.size()) throw_garbled();
  const std::string_view key = keys.substr(1, bytes);
  keys.remove_prefix(1 + bytes);
  return key;
}

void add_key(std::string_view key, ByteBuffer& keys) {
  char* room = keys.room(1 + key.size()).data();
  room[0] = static_cast<char>(key.size());
  keys.commit(1 + key.copy(room + 1, key.size()));
}

}  // namespace stillcached::protocol::replication
