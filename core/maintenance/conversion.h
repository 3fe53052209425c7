#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "core/maintenance/previous_pool.h"
#include "core/maintenance/transfer.h"

namespace stillcached {

/// Replaces a pool's file with a new one, for a start that changes its size or drops items. The old
/// file is only read until then, so a stop or a crash loses nothing. If over half of the items go,
/// it stays as POOL.previous where it can, and `warn` hears of that either way.
///
/// Each is good for one call, which spoils the image.
class Conversion {
 public:
  Conversion(std::filesystem::path path, PoolImage& image, const PoolGeometry& geometry,
             const Clock& clock, StoreOptions options, const Reporter& warn);
  Conversion(const Conversion&) = delete;
  Conversion& operator=(const Conversion&) = delete;
  ~Conversion() { previous_.settle(); }

  /// These two return nothing if the file is unchanged, since its size is to stay and the old one
  /// is not going to be kept. Then the start is to drop the items in place.
  std::optional<StartKind> copy_items();
  std::optional<StartKind> drop_all_items();

 private:
  bool is_resize() const { return geometry_.budget_bytes() != old_bytes_; }
  /// An upper bound.
  std::uint64_t new_file_bytes() const;
  std::optional<ItemCount> count_old_items();
  Transferred replace_with_copy();
  void find_obstacle(const std::optional<ItemCount>& count, std::uint64_t wanted_bytes);
  void keep_old_file();
  void write_out(const Pool& fresh) const;
  void tell(std::string_view loss) const;

  const std::filesystem::path path_;
  PoolImage& image_;
  const PoolGeometry geometry_;
  const Clock& clock_;
  StoreOptions options_;  ///< always with an engine
  const Reporter& warn_;
  const std::size_t old_bytes_;
  const bool changes_engine_;
  const PreviousPool previous_;
  std::optional<std::string> obstacle_;  ///< to keeping the old file
};

}  // namespace stillcached
