#pragma once

#include <filesystem>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// A new file that gets its name only once it is whole. Failures are exceptions.
///
/// Until then it has no name, so a crash leaves nothing behind. Where the file system cannot give
/// a name to such a file, it is called NAME.replacement meanwhile.
class DraftFile {
 public:
  explicit DraftFile(const std::filesystem::path& name);
  DraftFile(const DraftFile&) = delete;
  DraftFile& operator=(const DraftFile&) = delete;
  ~DraftFile();

  int descriptor() const { return file_.get(); }
  /// For those who must open it again.
  const std::filesystem::path& path() const { return path_; }

  // Both are durable on return.
  /// Fails if another file has taken the name.
  void publish();
  void publish_over_old_file();

  /// Removes the draft of a process that has died.
  static void remove_stale(const std::filesystem::path& name);

 private:
  bool open_unnamed();
  void open_named();
  bool link_as(const std::filesystem::path& name) const;

  const std::filesystem::path name_;
  const std::filesystem::path draft_name_;
  std::filesystem::path path_;
  FileDescriptor file_;
  bool has_draft_name_ = false;
};

std::filesystem::path folder_of(const std::filesystem::path& path);

/// Makes the names in the folder of `path` durable, as far as its file system can.
void sync_folder_of(const std::filesystem::path& path);

/// Takes the lock of whoever is making a pool of this file, until it is closed. That is not the
/// lock of libpmemobj, which takes and drops its own meanwhile. Returns false if another has it.
bool try_lock_for_creation(const FileDescriptor& file);
void unlock_for_creation(int descriptor);

}  // namespace stillcached
