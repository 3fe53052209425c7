#include "core/pool/draft_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <stdexcept>

#include <fmt/core.h>

#include "core/base/system_error.h"

namespace stillcached {
namespace {

std::filesystem::path draft_name_of(const std::filesystem::path& name) {
  return name.string() + ".replacement";
}

/// Between opening a draft and locking it, another process may have removed it as stale.
bool has_a_name(const FileDescriptor& file) {
  struct stat status{};
  return fstat(file.get(), &status) == 0 && status.st_nlink > 0;
}

bool lock_whole_file(int descriptor, short type) {
  struct flock lock{};
  lock.l_type = type;
  return fcntl(descriptor, F_OFD_SETLK, &lock) == 0;
}

}  // namespace

DraftFile::DraftFile(const std::filesystem::path& name)
    : name_(name), draft_name_(draft_name_of(name)) {
  remove_stale(name);
  if (!open_unnamed()) open_named();
  // The umask may have removed even the owner's permission to open the file again.
  fchmod(file_.get(), S_IRUSR | S_IWUSR);
}

DraftFile::~DraftFile() {
  if (has_draft_name_) unlink(draft_name_.c_str());
}

bool DraftFile::open_unnamed() {
  const auto open_one = [this] {
    file_ = FileDescriptor(open(folder_of(name_).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
    path_ = fmt::format("/proc/self/fd/{}", file_.get());
    return static_cast<bool>(file_);
  };
  // Only a trial shows whether an unnamed file can be linked. The trial uses a file of its own,
  // since a file that has been linked and unlinked cannot be linked again.
  if (!open_one() || !try_lock_for_creation(file_) || !link_as(draft_name_)) return false;
  unlink(draft_name_.c_str());
  return open_one() && try_lock_for_creation(file_);
}

void DraftFile::open_named() {
  file_ = FileDescriptor(open(draft_name_.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  throw_errno_unless(file_ || errno == EEXIST);
  if (!file_ || !try_lock_for_creation(file_) || !has_a_name(file_)) {
    throw std::runtime_error(
        fmt::format("{} is in the way; stop the process that is writing it, or remove it",
                    draft_name_.string()));
  }
  path_ = draft_name_;
  has_draft_name_ = true;
}

bool DraftFile::link_as(const std::filesystem::path& name) const {
  return linkat(AT_FDCWD, path_.c_str(), AT_FDCWD, name.c_str(), AT_SYMLINK_FOLLOW) == 0;
}

void DraftFile::take_over_access(const struct stat& old) const {
  constexpr auto kSameUser = static_cast<uid_t>(-1);
  // Only root may change a file's owner. But only when root replaces the file would the old owner
  // otherwise be locked out. Other users try to keep at least the group.
  const bool has_group = fchown(descriptor(), old.st_uid, old.st_gid) == 0 ||
                         fchown(descriptor(), kSameUser, old.st_gid) == 0;
  fchmod(descriptor(), old.st_mode & (has_group ? ALLPERMS : ALLPERMS & ~S_IRWXG));
}

void DraftFile::publish() {
  throw_errno_unless(fsync(file_.get()) == 0);
  if (!has_draft_name_) {
    throw_errno_unless(link_as(name_));
  } else {
    // Not every file system supports RENAME_NOREPLACE, so check first and then rename. Two drafts
    // cannot race here, since only one process can hold the draft's name.
    if (exists(symlink_status(name_))) throw std::system_error(EEXIST, std::generic_category());
    throw_errno_unless(rename(draft_name_.c_str(), name_.c_str()) == 0);
    has_draft_name_ = false;
  }
  sync_folder_of(name_);
}

void DraftFile::publish_over_old_file() {
  throw_errno_unless(fsync(file_.get()) == 0);
  // A file without a name cannot be renamed.
  throw_errno_unless(has_draft_name_ || link_as(draft_name_));
  has_draft_name_ = true;
  throw_errno_unless(rename(draft_name_.c_str(), name_.c_str()) == 0);
  has_draft_name_ = false;
  sync_folder_of(name_);
}

void DraftFile::remove_stale(const std::filesystem::path& name) {
  const std::filesystem::path draft_name = draft_name_of(name);
  const FileDescriptor draft(open(draft_name.c_str(), O_RDWR | O_NOFOLLOW | O_CLOEXEC));
  if (draft && try_lock_for_creation(draft) && has_a_name(draft)) unlink(draft_name.c_str());
}

std::filesystem::path folder_of(const std::filesystem::path& path) {
  return path.has_parent_path() ? path.parent_path() : ".";
}

void sync_folder_of(const std::filesystem::path& path) {
  const FileDescriptor folder(open(folder_of(path).c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  // SMB and some FUSE file systems cannot sync a folder, but they change names synchronously.
  throw_errno_unless(folder && (fsync(folder.get()) == 0 || errno == EINVAL || errno == ENOTSUP));
}

bool try_lock_for_creation(const FileDescriptor& file) {
  return lock_whole_file(file.get(), F_WRLCK) || (errno != EAGAIN && errno != EACCES);
}

void unlock_for_creation(int descriptor) { lock_whole_file(descriptor, F_UNLCK); }

}  // namespace stillcached
