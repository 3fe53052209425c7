#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>

namespace stillcached {

/// A page of the tier: the slot of its file in the pool, and its number in that file.
struct PageId {
  static constexpr std::uint32_t kMaxFiles = 16;
  static constexpr std::uint32_t kMaxPagesPerFile = 1U << 16;

  std::uint32_t file = 0;
  std::uint32_t number = 0;

  auto operator<=>(const PageId&) const = default;
};

/// What the record of an item holds in place of a value that lies in the tier; see
/// core/tier/tier.h.
class [[gnu::packed]] Stub {
 public:
  static constexpr std::size_t kOffsetAlignment = 16;
  static constexpr std::size_t kMaxPageBytes = std::size_t{2} << 30;
  static constexpr std::uint32_t kGenerations = 1U << 17;

  Stub() = default;
  Stub(PageId page, std::uint32_t generation, std::size_t offset, std::size_t value_bytes)
      : place_(std::uint64_t{page.file} << kFileShift | std::uint64_t{page.number} << kPageShift |
               std::uint64_t{generation} << kGenerationShift | offset / kOffsetAlignment),
        value_bytes_(static_cast<std::uint32_t>(value_bytes)) {}

  PageId page() const {
    return {bits(kFileShift, PageId::kMaxFiles), bits(kPageShift, PageId::kMaxPagesPerFile)};
  }
  std::uint32_t generation() const { return bits(kGenerationShift, kGenerations); }
  /// Of the value's entry, within its page.
  std::size_t offset() const { return place_ * kOffsetAlignment % kMaxPageBytes; }
  std::size_t value_bytes() const { return value_bytes_; }

  bool operator==(const Stub& other) const {
    return place_ == other.place_ && value_bytes_ == other.value_bytes_;
  }

 private:
  static constexpr int kGenerationShift = 27;
  static constexpr int kPageShift = 44;
  static constexpr int kFileShift = 60;

  std::uint32_t bits(int shift, std::uint32_t limit) const {
    return static_cast<std::uint32_t>((place_ >> shift) % limit);
  }

  std::uint64_t place_ = 0;
  std::uint32_t value_bytes_ = 0;
};
static_assert(sizeof(Stub) == 12);

}  // namespace stillcached
