#pragma once

#include <cstddef>
#include <filesystem>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// A file that holds nothing and is to become a pool, such as one made by `touch` or `fallocate`.
/// The pool is written in place, so the file keeps its owner and group, and may be a mount
/// point or lie in a folder that cannot be written. Failures are exceptions.
///
/// Until the pool is whole, a note follows its last page, and a file with that note still counts as
/// blank. So a crash leaves a blank file or a pool. No item can forge the note, since the length of
/// a pool is whole pages.
class BlankFile {
 public:
  /// Whether it is a plain file with only zeroes, or with a pool that was never finished.
  static bool is_at(const std::filesystem::path& path);

  /// Throws if it is not blank any more, or if another process is using it.
  explicit BlankFile(const std::filesystem::path& path);
  BlankFile(const BlankFile&) = delete;
  BlankFile& operator=(const BlankFile&) = delete;
  /// Gives back the room of a pool that was begun and not finished.
  ~BlankFile();

  int descriptor() const { return file_.get(); }

  /// Makes it `pool_bytes` of zeroes.
  void begin_pool(std::size_t pool_bytes);
  /// Durable on return.
  void finish_pool();

 private:
  FileDescriptor file_;
  std::size_t unfinished_bytes_ = 0;
};

}  // namespace stillcached
