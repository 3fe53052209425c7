#pragma once

#include <sys/stat.h>

#include <filesystem>

#include "core/base/file_descriptor.h"

namespace stillcached {

/// A new file that gets its final name only once it is completely written. Failures are exceptions.
///
/// Until then it has no name (O_TMPFILE), so a crash leaves nothing behind. If the file system
/// cannot link such a file, the draft is called NAME.replacement meanwhile.
class DraftFile {
 public:
  explicit DraftFile(const std::filesystem::path& name);
  DraftFile(const DraftFile&) = delete;
  DraftFile& operator=(const DraftFile&) = delete;
  ~DraftFile();

  int descriptor() const { return file_.get(); }
  /// A path to the draft, for code that must open it again.
  const std::filesystem::path& path() const { return path_; }

  /// Gives the draft the owner, group and permissions of the old file, as far as this process and
  /// the file system allow. The draft starts out private to its owner, so a failure exposes
  /// nothing.
  void take_over_access(const struct stat& old) const;

  // Both give the file its final name, and are durable on return.
  //
  // `publish` fails if another file has taken the name.
  void publish();
  void publish_over_old_file();

  /// Removes a draft for `name` that was left by a process that has died.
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

/// Locks a file in which a pool is being created, until the file is closed. This lock is separate
/// from the one that libpmemobj takes and drops meanwhile. Returns false if another process has it.
bool try_lock_for_creation(const FileDescriptor& file);
void unlock_for_creation(int descriptor);

}  // namespace stillcached
