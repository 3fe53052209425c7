/// What a primary and a replica send each other after the command `replicate`: frames, each with a
/// header of 16 bytes. Numbers are little-endian. docs/replication-stream.md has a diagram.
///
/// A frame's checksum is seeded with its number, so a frame that is lost or repeated fails too.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <stdexcept>
#include <string_view>

#include "protocol/byte_buffer.h"

namespace stillcached::protocol::replication {

/// The argument of `replicate`. It covers the frames, the entries and the digest of an item.
inline constexpr std::uint32_t kStreamVersion = 1;

inline constexpr std::size_t kMaxPayloadBytes = std::size_t{128} << 10;

/// Ends a link. Its text is a part of a line for the log, in which "it" is the peer.
struct StreamError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Throws the StreamError for input that breaks the stream's format.
[[noreturn]] void throw_garbled();

enum class FrameType : std::uint8_t {
  message = 1,  ///< from either end, for the other's coordinator
  entries,      ///< from the primary: the next bytes of the entries, which may be cut anywhere
  start,     ///< from the replica, for a walk: one byte, which is 1 if it has no items, or else 0
  progress,  ///< from the replica: a Progress
  asks,      ///< from the replica: keys whose items it wants, each after a byte with its length
};

struct Progress {
  std::uint64_t applied_position = 0;
  std::uint64_t compared_digests = 0;

  bool operator==(const Progress&) const = default;
};

struct Frame {
  FrameType type;
  std::string_view payload;
};

/// Queues the frames of one direction of a link. Not thread-safe.
class FrameWriter {
 public:
  /// Returns room for a payload of kMaxPayloadBytes, which `end_frame` then completes.
  std::span<char> begin_frame();
  void end_frame(FrameType type, std::size_t payload_bytes);

  void add(FrameType type, std::string_view payload);
  void add(const Progress& progress);

  ByteBuffer& output() { return output_; }

 private:
  ByteBuffer output_;
  std::uint64_t frames_ = 0;
};

/// Finds the frames in one direction of a link. Not thread-safe.
class FrameReader {
 public:
  /// Returns nothing until a whole frame is there. Its payload is valid until `input` is added to.
  /// Throws StreamError.
  std::optional<Frame> next();

  ByteBuffer& input() { return input_; }

 private:
  ByteBuffer input_;
  std::uint64_t frames_ = 0;
};

/// Throws StreamError.
Progress parse_progress(std::string_view payload);
/// Takes the first key off the payload of `asks`, which must not be empty. Throws StreamError.
std::string_view take_key(std::string_view& keys);
void add_key(std::string_view key, ByteBuffer& keys);

}  // namespace stillcached::protocol::replication
