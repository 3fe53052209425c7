#pragma once

#include <cstdint>
#include <string_view>

namespace stillcached::protocol {

/// A set of ASCII letters, such as the flags of a meta command.
class LetterSet {
 public:
  constexpr LetterSet() = default;
  consteval explicit LetterSet(std::string_view letters) {
    for (const char letter : letters) add(letter);
  }

  /// Both accept any byte. A byte that is not a letter is never found in a set made of letters.
  constexpr bool has(char letter) const { return (bits_ & bit_of(letter)) != 0; }
  constexpr void add(char letter) { bits_ |= bit_of(letter); }

 private:
  static constexpr std::uint64_t bit_of(char letter) {
    return letter >= 'A' && letter <= 'z' ? std::uint64_t{1} << (letter - 'A') : 0;
  }

  std::uint64_t bits_ = 0;
};

}  // namespace stillcached::protocol
