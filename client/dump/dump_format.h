/// The bytes of a dump, which docs/client.md describes. Every later version must read them.
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "client/base/files.h"
#include "client/session/session.h"

namespace stillcached::client {

/// A dump that is cut, damaged, or none at all. The message says where.
class BadDump : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

class DumpWriter {
 public:
  /// `expected_items` is only for a progress bar.
  DumpWriter(Output& output, std::uint64_t expected_items);

  /// `expiry` is a Unix time, or zero.
  void add(std::string_view key, std::string_view value, std::uint32_t flags, Expiry expiry);

  /// Without this, the dump reads as cut.
  void finish();

 private:
  void write_field(std::string_view bytes);

  Output& output_;
  std::uint64_t checksum_ = 0;
  std::uint64_t items_ = 0;
};

/// Returns only items that have passed their checksums. Throws BadDump.
class DumpReader {
 public:
  /// `name` is for messages.
  DumpReader(Reader& input, std::string name);

  std::uint64_t expected_items() const { return expected_items_; }

  /// Nothing at the end of a whole dump, after which it must not be called again.
  std::optional<Item> next();

 private:
  void read_first_line();
  std::string_view read_line();
  std::string_view verified(std::string_view field);
  template <typename Number>
  Number parse_field(std::string_view word) const;
  [[noreturn]] void fail_as_truncated() const;
  [[noreturn]] void fail_as_damaged() const;

  Reader& input_;
  const std::string name_;
  std::uint64_t checksum_ = 0;
  std::uint64_t expected_items_ = 0;
  std::uint64_t items_ = 0;
  std::uint64_t record_start_ = 0;
};

}  // namespace stillcached::client
