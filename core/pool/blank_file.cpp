#include "core/pool/blank_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string_view>
#include <tuple>
#include <vector>

#include "core/base/system_error.h"
#include "core/pool/draft_file.h"
#include "core/pool/medium.h"

namespace stillcached {
namespace {

constexpr std::string_view kNote = "stillcached has not finished this pool\n";
constexpr off_t kPageBytes = 4096;

bool ends_with_note(int descriptor, off_t file_bytes) {
  std::array<char, kNote.size()> tail{};
  return file_bytes % kPageBytes == std::ssize(tail) &&
         pread(descriptor, tail.data(), tail.size(), file_bytes - std::ssize(tail)) ==
             std::ssize(tail) &&
         std::ranges::equal(tail, kNote);
}

/// Reads the whole file, since a pool whose first pages were zeroed is damaged, and not blank.
bool has_only_zeroes(int descriptor) {
  constexpr std::size_t kMostBytesPerRead = std::size_t{1} << 20;
  std::vector<char> bytes(kPageBytes);
  for (off_t offset = 0;;) {
    const off_t data = lseek(descriptor, offset, SEEK_DATA);
    if (data < 0 && errno == ENXIO) return true;
    offset = std::max(offset, data);
    const ssize_t count = pread(descriptor, bytes.data(), bytes.size(), offset);
    if (count <= 0) return count == 0;
    if (std::count(bytes.begin(), bytes.begin() + count, 0) != count) return false;
    offset += count;
    bytes.resize(kMostBytesPerRead);
  }
}

bool is_blank(const FileDescriptor& file) {
  struct stat status{};
  return file && fstat(file.get(), &status) == 0 && S_ISREG(status.st_mode) &&
         (ends_with_note(file.get(), status.st_size) || has_only_zeroes(file.get()));
}

}  // namespace

bool BlankFile::is_at(const std::filesystem::path& path) {
  std::error_code ignored;
  return is_regular_file(path, ignored) &&
         is_blank(FileDescriptor(open(path.c_str(), O_RDONLY | O_CLOEXEC)));
}

BlankFile::BlankFile(const std::filesystem::path& path)
    : file_(open(path.c_str(), O_RDWR | O_CLOEXEC)) {
  throw_errno_unless(static_cast<bool>(file_));
  if (BackingFile(path, O_RDONLY).is_locked() || !try_lock_for_creation(file_) ||
      !is_blank(file_)) {
    throw std::runtime_error(kLockedMessage);
  }
}

BlankFile::~BlankFile() {
  if (unfinished_bytes_ != 0) std::ignore = ftruncate(file_.get(), 0);
}

void BlankFile::begin_pool(std::size_t pool_bytes) {
  // Remove the access of other users, unless they may write the file. A file that everybody may
  // read is just the result of a umask, but one that everybody may write was made so on purpose.
  if (struct stat status{}; fstat(file_.get(), &status) == 0 && (status.st_mode & S_IWOTH) == 0) {
    fchmod(file_.get(), status.st_mode & ALLPERMS & ~S_IRWXO);
  }
  unfinished_bytes_ = pool_bytes;
  // Each step is durable before the next, so that no crash leaves bytes of a pool without the note.
  throw_errno_unless(ftruncate(file_.get(), 0) == 0 && fsync(file_.get()) == 0);
  throw_errno_unless(pwrite(file_.get(), kNote.data(), kNote.size(),
                            static_cast<off_t>(pool_bytes)) == std::ssize(kNote) &&
                     fsync(file_.get()) == 0);
}

void BlankFile::finish_pool() {
  throw_errno_unless(fsync(file_.get()) == 0 &&
                     ftruncate(file_.get(), static_cast<off_t>(unfinished_bytes_)) == 0 &&
                     fsync(file_.get()) == 0);
  unfinished_bytes_ = 0;
}

}  // namespace stillcached
