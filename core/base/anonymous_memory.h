#pragma once

#include <cstddef>
#include <span>

namespace stillcached {

/// Zero-filled DRAM that costs nothing until it is touched.
class AnonymousMemory {
 public:
  enum class Pages { small, huge };

  /// Pages::huge is a hint, which the kernel may ignore. May throw std::bad_alloc.
  explicit AnonymousMemory(std::size_t bytes, Pages pages = Pages::small);
  AnonymousMemory(const AnonymousMemory&) = delete;
  AnonymousMemory& operator=(const AnonymousMemory&) = delete;
  ~AnonymousMemory();

  std::span<std::byte> bytes() const { return bytes_; }

  /// The memory as an array of a type for which all zeroes is a valid value.
  template <typename T>
  T* as() const {
    return reinterpret_cast<T*>(bytes_.data());
  }

 private:
  std::span<std::byte> mapping_;
  std::span<std::byte> bytes_;
};

}  // namespace stillcached
