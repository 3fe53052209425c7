#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <span>
#include <string_view>
#include <utility>

namespace stillcached::protocol {

/// A contiguous queue of bytes, used for a connection's input and output. It grows without limit,
/// so the caller must enforce one. Not thread-safe.
class ByteBuffer {
 public:
  ByteBuffer() = default;
  ByteBuffer(ByteBuffer&& other) noexcept { *this = std::move(other); }
  ByteBuffer& operator=(ByteBuffer&& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(begin_, other.begin_);
    std::swap(end_, other.end_);
    std::swap(capacity_, other.capacity_);
    return *this;
  }

  std::string_view bytes() const { return {data_.get() + begin_, size()}; }
  std::size_t size() const { return end_ - begin_; }
  bool empty() const { return begin_ == end_; }
  std::size_t capacity() const { return capacity_; }

  /// Returns at least `bytes` of free space at the end, for the caller to fill and then `commit`.
  /// It may move the contents, which invalidates earlier views of them.
  std::span<char> room(std::size_t bytes) {
    if (capacity_ - end_ < bytes) make_room(bytes);
    return {data_.get() + end_, capacity_ - end_};
  }
  void commit(std::size_t bytes) { end_ += bytes; }

  void append(std::string_view text) { commit(text.copy(room(text.size()).data(), text.size())); }

  /// `offset` counts from the front of the queue. Requires that the range is already in the buffer.
  void overwrite(std::size_t offset, std::string_view text) {
    text.copy(data_.get() + begin_ + offset, text.size());
  }

  void consume(std::size_t bytes) {
    begin_ += bytes;
    if (empty()) begin_ = end_ = 0;
  }

 private:
  struct Free {
    void operator()(char* data) const { std::free(data); }
  };

  void make_room(std::size_t bytes);

  std::unique_ptr<char, Free> data_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::size_t capacity_ = 0;
};

}  // namespace stillcached::protocol
