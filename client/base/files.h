/// Files and standard streams. A failure throws a std::runtime_error of one line.
#pragma once

#include <cstddef>
#include <filesystem>
#include <string>
#include <string_view>

#include "client/base/descriptor.h"
#include "client/base/interruption.h"
#include "client/base/reader.h"

namespace stillcached::client {

/// Reads a file or standard input through a buffer. It is used for values, dumps, scripts and
/// passwords.
class InputFile final : public Reader {
 public:
  /// "-" is standard input.
  explicit InputFile(const std::string& path);
  /// Does not own `descriptor`.
  InputFile(int descriptor, std::string name) : descriptor_(descriptor), name_(std::move(name)) {}

  bool is_terminal() const { return isatty(descriptor_) == 1; }
  /// Safe to show.
  const std::string& name() const { return name_; }

 private:
  std::size_t fill(std::span<char> buffer) override;

  Descriptor owned_;
  int descriptor_;
  std::string name_;
};

/// Writes to a descriptor through a buffer of kBufferBytes. Commands print their results to one.
/// The destructor does not flush, so a command that fails drops what it has buffered.
class Output {
 public:
  static constexpr std::size_t kBufferBytes = std::size_t{64} << 10;

  /// Does not own `descriptor`.
  Output(int descriptor, std::string name) : descriptor_(descriptor), name_(std::move(name)) {}

  void write(std::string_view bytes);
  void flush();
  void discard() { buffer_.clear(); }

  bool is_terminal() const { return isatty(descriptor_) == 1; }

 private:
  void write_through(std::string_view bytes);

  int descriptor_;
  std::string name_;
  std::string buffer_;
};

/// Replaces a file atomically, for `dump FILE`. The output goes to a temporary file, which `commit`
/// syncs and renames, so a failure or a Ctrl-C leaves an existing file as it was.
///
/// The new file gets the permissions of the one that it replaces, or else only its owner may read
/// it. A pipe or a device is written directly.
class ReplacementFile {
 public:
  explicit ReplacementFile(const std::string& path);
  ~ReplacementFile();

  Output& output() { return output_; }
  void commit();

 private:
  Descriptor create();

  InterruptionScope interruption_scope_;
  std::string name_;
  std::filesystem::path path_;
  std::string temporary_path_;  ///< empty if there is no temporary file
  Descriptor descriptor_;
  Output output_;
};

/// Creates a file in $TMPDIR or /tmp and unlinks it at once, so that nothing is left behind.
Descriptor create_temporary_file();

/// Prints "stillcache: <message>" on standard error. `message` must be safe to show.
void print_message(std::string_view message);

}  // namespace stillcached::client
