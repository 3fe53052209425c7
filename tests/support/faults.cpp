// Preloaded into a server, this makes its disk and its clock misbehave. The files in the folder
// $STILLCACHED_FAULTS say how; see faults.py.

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <ctime>

namespace {

int folder() {
  static const int descriptor = [] {
    const char* path = std::getenv("STILLCACHED_FAULTS");
    return path != nullptr ? open(path, O_DIRECTORY | O_CLOEXEC) : -1;
  }();
  return descriptor;
}

bool exists(const char* name) {
  const int directory = folder();
  return directory >= 0 && faccessat(directory, name, F_OK, 0) == 0;
}

}  // namespace

extern "C" int msync(void* address, std::size_t bytes, int flags) {
  while (exists("syncs_hang")) usleep(1000);
  if (!exists("syncs_fail")) return static_cast<int>(syscall(SYS_msync, address, bytes, flags));
  errno = EIO;
  return -1;
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved names.
extern "C" std::time_t time(std::time_t* result) noexcept {
  std::array<char, 32> offset{};
  const int directory = folder();
  const bool has_offset =
      directory >= 0 && readlinkat(directory, "clock_offset", offset.data(), offset.size() - 1) > 0;
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  const std::time_t seconds =
      now.tv_sec + (has_offset ? std::strtol(offset.data(), nullptr, 10) : 0);
  if (result != nullptr) *result = seconds;
  return seconds;
}
