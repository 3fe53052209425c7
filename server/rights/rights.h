#pragma once

#include <functional>
#include <set>
#include <string>
#include <string_view>

namespace stillcached {

/// The keys that start with one of some prefixes. The empty prefix covers every key.
class PrefixSet {
 public:
  void add(std::string_view prefix);
  bool covers(std::string_view key) const;

  /// Two sets are equal if they cover the same keys by the same shortest prefixes.
  bool operator==(const PrefixSet&) const = default;

 private:
  /// None starts with another. So only the last one that sorts before a key can cover it.
  std::set<std::string, std::less<>> prefixes_;
};

/// What a login may do. A new object allows nothing. Once a Login has it, it never changes, and any
/// thread may read it.
///
/// An administrator may write every key, and whoever may write a key may read it.
class Rights {
 public:
  static const Rights& all();
  static const Rights& none();

  void allow_reading(std::string_view prefix);
  void allow_writing(std::string_view prefix);
  void make_admin();

  /// Given a prefix in place of a key, these answer for all the keys that start with it.
  bool may_read(std::string_view key) const { return is_admin_ || readable_.covers(key); }
  bool may_write(std::string_view key) const { return is_admin_ || writable_.covers(key); }
  bool is_admin() const { return is_admin_; }

  bool operator==(const Rights&) const = default;

 private:
  PrefixSet readable_;
  PrefixSet writable_;
  bool is_admin_ = false;
};

}  // namespace stillcached
