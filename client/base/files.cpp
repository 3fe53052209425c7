#include "client/base/files.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <system_error>
#include <utility>

#include <fmt/core.h>

#include "client/base/escape.h"

namespace stillcached::client {
namespace {

void require(bool succeeded, std::string_view action, std::string_view name) {
  if (succeeded) return;
  const int error = errno;
  throw_if_interrupted();
  throw std::system_error(error, std::generic_category(),
                          fmt::format("cannot {} {}", action, name));
}

}  // namespace

InputFile::InputFile(const std::string& path) : InputFile(STDIN_FILENO, "standard input") {
  if (path == "-") return;
  name_ = as_text(path);
  owned_ = Descriptor(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  descriptor_ = owned_.get();
  require(descriptor_ >= 0, "read", name_);
}

std::size_t InputFile::fill(std::span<char> buffer) {
  while (true) {
    throw_if_interrupted();
    const ssize_t bytes = ::read(descriptor_, buffer.data(), buffer.size());
    if (bytes >= 0) return bytes;
    require(errno == EINTR, "read", name_);
  }
}

void Output::write(std::string_view bytes) {
  if (buffer_.size() + bytes.size() > kBufferBytes) flush();
  if (bytes.size() > kBufferBytes) return write_through(bytes);
  buffer_ += bytes;
}

void Output::flush() { write_through(std::exchange(buffer_, {})); }

void Output::write_through(std::string_view bytes) {
  while (!bytes.empty()) {
    throw_if_interrupted();
    const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
    // SIGPIPE is ignored because of sockets. But if a reader such as `head` closes the pipe, the
    // program should still end silently, by that signal.
    if (written < 0 && errno == EPIPE) throw Interrupted(SIGPIPE);
    require(written >= 0 || errno == EINTR, "write", name_);
    if (written > 0) bytes.remove_prefix(written);
  }
}

ReplacementFile::ReplacementFile(const std::string& path)
    : name_(as_text(path)), path_(path), descriptor_(create()), output_(descriptor_.get(), name_) {}

Descriptor ReplacementFile::create() {
  struct stat existing{};
  const bool exists = stat(path_.c_str(), &existing) == 0;
  if (exists && !S_ISREG(existing.st_mode)) {
    Descriptor special(open(path_.c_str(), O_WRONLY | O_CLOEXEC | O_NOCTTY));
    require(special.get() >= 0, "write", name_);
    return special;
  }
  require(exists || errno == ENOENT, "write", name_);
  // Symbolic links are followed, not replaced, even if their target does not exist yet.
  while (!exists && is_symlink(path_)) path_ = path_.parent_path() / read_symlink(path_);
  path_ = exists ? std::filesystem::canonical(path_) : std::filesystem::current_path() / path_;
  temporary_path_ = path_.string() + ".partial-XXXXXX";
  Descriptor temporary(mkostemp(temporary_path_.data(), O_CLOEXEC));
  require(temporary.get() >= 0, "write", name_);
  // The old permissions are copied only if the old owner and group can be kept too.
  if (exists && fchown(temporary.get(), existing.st_uid, existing.st_gid) == 0) {
    fchmod(temporary.get(), existing.st_mode & 0777);
  }
  return temporary;
}

ReplacementFile::~ReplacementFile() {
  if (!temporary_path_.empty()) unlink(temporary_path_.c_str());
}

void ReplacementFile::commit() {
  output_.flush();
  if (temporary_path_.empty()) return;
  require(fsync(descriptor_.get()) == 0 && rename(temporary_path_.c_str(), path_.c_str()) == 0,
          "write", name_);
  temporary_path_.clear();
  // A folder that is writable but not readable cannot be opened. Then the whole file system is
  // synced instead.
  const Descriptor folder(open(path_.parent_path().c_str(), O_DIRECTORY | O_CLOEXEC));
  require((folder.get() >= 0 ? fsync(folder.get()) : syncfs(descriptor_.get())) == 0, "sync",
          name_);
}

Descriptor create_temporary_file() {
  const char* given = std::getenv("TMPDIR");
  const std::string folder = given != nullptr && *given != '\0' ? given : "/tmp";
  std::string path = folder + "/stillcache-XXXXXX";
  Descriptor file(mkostemp(path.data(), O_CLOEXEC));
  require(file.get() >= 0, "create a file in", as_text(folder) + " ($TMPDIR)");
  unlink(path.c_str());
  return file;
}

void print_message(std::string_view message) {
  std::fputs(fmt::format("stillcache: {}\n", message).c_str(), stderr);
}

}  // namespace stillcached::client
