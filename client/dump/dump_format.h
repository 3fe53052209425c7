/// Writes and reads the dump format, which docs/client.md describes. Every later version of the
/// client must be able to read it.
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "client/base/files.h"
#include "client/session/session.h"

namespace stillcached::client {

/// Thrown for input that is truncated, damaged or not a dump. The message gives the position.
class BadDump : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Writes items in the dump format, for the `dump` command.
class DumpWriter {
 public:
  /// `expected_items` is only for a progress bar.
  DumpWriter(Output& output, std::uint64_t expected_items);

  /// `expiry` is a Unix time, or zero.
  void add(std::string_view key, std::string_view value, std::uint32_t flags, Expiry expiry);

  /// Writes the end record and flushes. A dump without that record is read as truncated.
  void finish();

 private:
  void write_field(std::string_view bytes);

  Output& output_;
  std::uint64_t checksum_ = 0;
  std::uint64_t items_ = 0;
};

/// Reads the items of a dump one at a time, for the `restore` command. It returns only items whose
/// checksums are right, and throws BadDump at the first fault.
class DumpReader {
 public:
  /// `name` is for messages.
  DumpReader(Reader& input, std::string name);

  std::uint64_t expected_items() const { return expected_items_; }

  /// Returns nothing at the end of a complete dump, and must not be called again after that.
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
