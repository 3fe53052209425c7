#pragma once

#include <cstddef>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "core/base/file_descriptor.h"
#include "core/base/owned_file.h"
#include "core/maintenance/tier_header.h"
#include "core/store.h"

namespace stillcached {

struct TierRequest {
  std::vector<TierPath> files;
  /// For new files. If unset, it follows from their size.
  std::optional<std::size_t> page_bytes;
  std::size_t max_value_bytes = 0;
  bool may_evict = true;
  /// Whether values that the pool has in other files are dropped. Otherwise such a pool is refused.
  bool may_forget_files = false;
  TierOptions options = {};
};

/// Opens the files of the tier when the server starts, and joins them to the pool. Each step throws
/// an error of one line that names the file, the cause and the way out. Until `join`, no file that
/// existed has changed, and those that were created are removed again on destruction.
class OpenTier {
 public:
  /// The fewest pages in a file. Two are always free, and one is being written.
  static constexpr std::size_t kLeastPages = 8;

  /// Opens and locks the files, and allocates the missing ones. There may be none.
  OpenTier(TierRequest request, const std::optional<std::filesystem::path>& pool_path);

  /// Throws unless the pool may be started with these files. It only reads the pool.
  void accept(const Pool& pool) const;

  /// Gives the files their sizes and headers, and the store its tier.
  void join(Store& store);

 private:
  struct File {
    TierPath given;
    FileDescriptor descriptor;
    std::optional<TierHeader> header;
    OwnedFile created;
  };

  File open_file(const TierPath& given) const;
  TierFileSpec spec_for(const File& file, const PageTable* table) const;
  void require_room_for_tables(const Pool& pool) const;
  void accept_loss(const std::vector<PageTable>& tables) const;
  std::vector<std::string> describe_losses(const std::vector<PageTable>& tables) const;

  const TierRequest request_;
  std::vector<File> files_;
};

}  // namespace stillcached
