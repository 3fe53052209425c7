#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "core/maintenance/previous_pool.h"
#include "core/maintenance/transfer.h"

namespace stillcached {

/// Replaces a pool's file with a new one, for a start that changes the pool's size or drops items.
/// The old file is only read until the new one takes its place, so a stop or a crash loses nothing.
/// If more than half of the items are dropped, the old file is kept as POOL.previous where
/// possible, and `warn` is told of the loss whether it is kept or not.
///
/// Call only one of `copy_items` and `drop_all_items`, once. The image is unusable afterwards.
class Conversion {
 public:
  Conversion(std::filesystem::path path, PoolImage& image, const PoolGeometry& geometry,
             const Clock& clock, StoreOptions options, const Reporter& warn);
  Conversion(const Conversion&) = delete;
  Conversion& operator=(const Conversion&) = delete;
  ~Conversion() { previous_.settle(); }

  /// These two return nothing if they left the file unchanged, because its size stays the same and
  /// the old file is not going to be kept. The caller must then drop the items in place.
  std::optional<StartKind> copy_items();
  std::optional<StartKind> drop_all_items();

 private:
  /// The reason why the old file cannot be kept, if there is one.
  using Obstacle = std::optional<std::string>;
  struct Copy {
    std::optional<Transferred> counts;  ///< empty if the file was not replaced
    Obstacle obstacle;
  };

  bool is_resize() const { return geometry_.budget_bytes() != old_bytes_; }
  std::uint64_t new_file_bytes() const;
  std::optional<ItemCount> count_old_items();
  Copy try_replace_with_copy();
  Copy replace_with_copy();
  Obstacle lack_of_room(std::uint64_t wanted_bytes) const;
  Obstacle find_obstacle(const std::optional<ItemCount>& count, std::uint64_t wanted_bytes) const;
  Obstacle keep_old_file() const;
  void write_out(const Pool& fresh) const;
  void tell(std::string_view loss, const Obstacle& obstacle) const;

  const std::filesystem::path path_;
  PoolImage& image_;
  const PoolGeometry geometry_;
  const Clock& clock_;
  StoreOptions options_;  ///< its engine is always set
  const Reporter& warn_;
  const std::size_t old_bytes_;
  const bool changes_engine_;
  const PreviousPool previous_;
};

}  // namespace stillcached
