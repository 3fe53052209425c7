#pragma once

#include <unistd.h>

#include <utility>

namespace stillcached {

/// Owns a file descriptor and closes it on destruction. It may also hold the -1 of a failed call.
class FileDescriptor {
 public:
  explicit FileDescriptor(int descriptor = -1) : descriptor_(descriptor) {}
  FileDescriptor(FileDescriptor&& other) noexcept
      : descriptor_(std::exchange(other.descriptor_, -1)) {}
  FileDescriptor& operator=(FileDescriptor&& other) noexcept {
    std::swap(descriptor_, other.descriptor_);
    return *this;
  }
  ~FileDescriptor() {
    if (descriptor_ >= 0) close(descriptor_);
  }

  explicit operator bool() const { return descriptor_ >= 0; }
  int get() const { return descriptor_; }

  /// Gives up the descriptor without closing it. Call this once something else owns it.
  void release() { descriptor_ = -1; }

 private:
  int descriptor_;
};

}  // namespace stillcached
