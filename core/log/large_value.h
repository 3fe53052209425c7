/// What the record of a large item holds in place of the value's bytes: a list of *runs*. A run is
/// a stretch of the value that one command has written, cut into pieces of equal size.
///
/// A set writes one run. An append or a prepend adds another, and shares the rest with the value
/// before it.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

#include "core/log/eras.h"

namespace stillcached {

struct PieceRun {
  Sequence id;  ///< the sequence number of each of its pieces
  std::uint32_t total_bytes;
  std::uint32_t piece_bytes;  ///< of every piece but the last

  std::uint32_t piece_count() const { return (total_bytes + piece_bytes - 1) / piece_bytes; }
  std::size_t bytes_of_piece(std::uint32_t number) const {
    return std::min<std::size_t>(piece_bytes, total_bytes - std::size_t{number} * piece_bytes);
  }
};
static_assert(sizeof(PieceRun) == 16);

/// Consecutive runs of a value, by their positions.
struct RunRange {
  std::uint8_t first = 0;
  std::uint8_t count = 0;
};

enum class ValueEnd { front, back };

class LargeValue {
 public:
  static constexpr std::size_t kMaxRuns = 16;

  LargeValue() = default;
  /// `stored` is the value of a record of kind `large_item`.
  explicit LargeValue(std::string_view stored)
      : count_(std::min(stored.size() / sizeof(PieceRun), kMaxRuns)) {
    std::memcpy(runs_.data(), stored.data(), count_ * sizeof(PieceRun));
  }
  std::string_view stored() const {
    return {reinterpret_cast<const char*>(runs_.data()), count_ * sizeof(PieceRun)};
  }

  std::span<const PieceRun> runs() const { return std::span(runs_).first(count_); }
  RunRange all() const { return {0, static_cast<std::uint8_t>(count_)}; }
  bool has_run(Sequence id) const {
    return std::ranges::find(runs(), id, &PieceRun::id) != runs().end();
  }

  std::size_t total_bytes() const;
  std::size_t piece_count() const;
  /// The id of the newest run. It changes exactly when the key is given other runs.
  Sequence version() const;

  /// The value that consists of the runs in `range` alone.
  LargeValue part(RunRange range) const;
  /// This value with `run` in place of those in `range`. An empty run is left out.
  LargeValue with(RunRange range, const PieceRun& run) const;

  /// The runs that should be written again, as one run, together with `added_bytes` at `end`. They
  /// are chosen so that the list stays short, and yet each byte is rewritten only a few times.
  RunRange runs_to_merge(ValueEnd end, std::size_t added_bytes) const;

 private:
  void add(std::span<const PieceRun> more);

  std::size_t count_ = 0;
  std::array<PieceRun, kMaxRuns> runs_{};
};

}  // namespace stillcached
