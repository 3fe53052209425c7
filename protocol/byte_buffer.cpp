#include "protocol/byte_buffer.h"

#include <algorithm>
#include <cstring>
#include <new>
#include <tuple>

namespace stillcached::protocol {

void ByteBuffer::make_room(std::size_t bytes) {
  constexpr std::size_t kLeastCapacityBytes = std::size_t{16} << 10;
  if (begin_ > 0) {
    std::memmove(data_.get(), data_.get() + begin_, size());
    end_ -= std::exchange(begin_, 0);
    if (capacity_ - end_ >= bytes) return;
  }
  const std::size_t capacity = std::max({kLeastCapacityBytes, 2 * capacity_, end_ + bytes});
  // realloc moves a large block by remapping it, and leaves the new pages untouched.
  void* grown = std::realloc(data_.get(), capacity);
  if (grown == nullptr) throw std::bad_alloc();
  std::ignore = data_.release();
  data_.reset(static_cast<char*>(grown));
  capacity_ = capacity;
}

}  // namespace stillcached::protocol
