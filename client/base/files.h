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

/// Buffers up to kBufferBytes. What is not flushed is dropped.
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

/// A file that takes its name only once it is whole and on the disk, so a failure leaves an earlier
/// one as it was. It gets that one's permissions, or else is private. A pipe or a device is written
/// as it is.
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
  std::string temporary_path_;  ///< empty if there is no draft
  Descriptor descriptor_;
  Output output_;
};

/// In $TMPDIR or /tmp, with no name, so nothing is left behind.
Descriptor create_temporary_file();

/// One line on standard error, after the program's name. `message` must be safe to show.
void print_message(std::string_view message);

}  // namespace stillcached::client
