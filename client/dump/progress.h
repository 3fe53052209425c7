#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

namespace stillcached::client {

/// The counters of a dump or a restore. They drive the progress bar while it runs, and the summary
/// at its end.
struct TransferProgress {
  using Observer = std::function<void(const TransferProgress&)>;

  std::optional<std::uint64_t> expected;  ///< not known while the keys are being listed
  std::uint64_t seen = 0;

  std::uint64_t copied = 0;
  std::uint64_t copied_bytes = 0;  ///< of keys and values
  std::uint64_t expired = 0;       ///< in a dump, also those deleted or invalidated meanwhile
  std::uint64_t kept_existing = 0;
  std::uint64_t refused = 0;
  std::string first_error;  ///< the first refused key and the reason, safe to show
};

}  // namespace stillcached::client
