// Preloaded into a server, this makes stat hang, as on a dead network mount, while the file
// $STILLCACHED_LOOKUPS_HANG is there. It writes a byte to that file when a call begins to hang.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved names.
extern "C" int stat(const char* path, struct stat* status) noexcept {
  const char* sign = std::getenv("STILLCACHED_LOOKUPS_HANG");
  if (const int file = sign != nullptr ? open(sign, O_WRONLY | O_CLOEXEC) : -1; file >= 0) {
    if (write(file, "!", 1) != 1) std::abort();
    close(file);
    while (access(sign, F_OK) == 0) usleep(1000);
  }
  return fstatat(AT_FDCWD, path, status, 0);
}
