#pragma once

#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <utility>

namespace stillcached {

/// Removes a file on destruction, even if the process has changed its working directory by then.
/// Does nothing if the path has come to name a different file.
class OwnedFile {
 public:
  OwnedFile() = default;
  explicit OwnedFile(const std::filesystem::path& path)
      : path_(std::filesystem::absolute(path)), inode_(inode_at_path()) {}
  OwnedFile(OwnedFile&& other) noexcept { *this = std::move(other); }
  OwnedFile& operator=(OwnedFile&& other) noexcept {
    std::swap(path_, other.path_);
    std::swap(inode_, other.inode_);
    return *this;
  }
  ~OwnedFile() {
    if (inode_ != 0 && inode_at_path() == inode_) unlink(path_.c_str());
  }

  /// Leaves the file in place.
  void keep() { inode_ = 0; }

 private:
  ino_t inode_at_path() const {
    struct stat status{};
    return lstat(path_.c_str(), &status) == 0 ? status.st_ino : 0;
  }

  std::filesystem::path path_;
  ino_t inode_ = 0;
};

}  // namespace stillcached
