#pragma once

#include <cstddef>
#include <filesystem>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// An existing file that holds no data and is to become a pool, such as one made by `touch` or
/// `fallocate`. The pool is written in place, so the file keeps its owner and group, and may be a
/// mount point or lie in a folder that cannot be written. Failures are exceptions.
///
/// Until the pool is complete, a short text (the note) follows its last page, and a file with that
/// note still counts as blank. So a crash leaves either a blank file or a complete pool. No item
/// can forge the note, since a complete pool is a whole number of pages long.
class BlankFile {
 public:
  /// Whether `path` is a regular file with only zeroes, or with a pool that was never finished.
  static bool is_at(const std::filesystem::path& path);

  /// Throws if the file is not blank any more, or if another process is using it.
  explicit BlankFile(const std::filesystem::path& path);
  BlankFile(const BlankFile&) = delete;
  BlankFile& operator=(const BlankFile&) = delete;
  /// If a pool was begun and not finished, truncates the file to give its space back.
  ~BlankFile();

  int descriptor() const { return file_.get(); }

  /// Replaces the file's contents with `pool_bytes` of zeroes, followed by the note.
  void begin_pool(std::size_t pool_bytes);
  /// Removes the note. The pool is durable on return.
  void finish_pool();

 private:
  FileDescriptor file_;
  std::size_t unfinished_bytes_ = 0;
};

}  // namespace stillcached
