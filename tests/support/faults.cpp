// Preloaded into a server, this makes its disk, its clock and its workers misbehave. The files in
// the folder $STILLCACHED_FAULTS say how; see faults.py.

#include <dlfcn.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <span>
#include <string_view>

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

void install(std::span<sock_filter> filter) {
  const sock_fprog program = {static_cast<unsigned short>(filter.size()), filter.data()};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) std::abort();
}

/// As a container's filter does.
void deny(unsigned system_call) {
  std::array<sock_filter, 4> filter = {
      {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, system_call, 0, 1),
       BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EPERM), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)}};
  install(filter);
}

/// As a file system without O_DIRECT does. Both openat and fcntl take the flags third.
void refuse_direct_io() {
  std::array<sock_filter, 9> filter = {
      {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_openat, 3, 0),
       BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_fcntl, 0, 5),
       BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[1])),
       BPF_JUMP(BPF_JMP | BPF_JEQ, F_SETFL, 0, 3),
       BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[2])),
       BPF_JUMP(BPF_JMP | BPF_JSET, O_DIRECT, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EINVAL),
       BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)}};
  install(filter);
}

[[gnu::constructor]] void deny_system_calls() {
  if (exists("deny_io_uring_setup")) deny(SYS_io_uring_setup);
  if (exists("deny_io_uring_enter")) deny(SYS_io_uring_enter);
  if (exists("deny_io_setup")) deny(SYS_io_setup);
  if (exists("deny_direct_io")) refuse_direct_io();
  if (exists("deny_set_robust_list")) deny(SYS_set_robust_list);
  if (exists("deny_flistxattr")) deny(SYS_flistxattr);
  if (exists("deny_setgroups")) deny(SYS_setgroups);
  if (exists("deny_fchmod")) deny(SYS_fchmod);
  if (!exists("deny_link")) return;
  deny(SYS_linkat);
#ifdef SYS_link
  deny(SYS_link);
#endif
}

/// Whether a fault is due that happens only once.
bool take(const char* name) {
  const int directory = folder();
  return directory >= 0 && unlinkat(directory, name, 0) == 0;
}

int fail_with(int error) {
  errno = error;
  return -1;
}

/// The function that this library hides.
template <typename Function>
Function* original(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

std::array<char, 16> thread_name() {
  std::array<char, 16> name{};
  prctl(PR_GET_NAME, name.data());
  return name;
}

bool is_worker() { return std::string_view(thread_name().data()).starts_with("worker"); }

bool reads_for_clients() { return std::string_view(thread_name().data()) == "tier-read"; }

/// Whether `name` is a link to the open `file`.
bool applies_to(const char* name, int file) {
  const int directory = folder();
  struct stat linked = {};
  struct stat opened = {};
  return directory >= 0 && fstatat(directory, name, &linked, 0) == 0 && fstat(file, &opened) == 0 &&
         linked.st_dev == opened.st_dev && linked.st_ino == opened.st_ino;
}

void record(const char* call, int file, std::int64_t offset, std::size_t bytes) {
  if (!applies_to("recorded_file", file)) return;
  const int calls = openat(folder(), "calls", O_WRONLY | O_APPEND | O_CLOEXEC);
  dprintf(calls, "%s %ld %zu %s\n", call, offset, bytes, thread_name().data());
  close(calls);
}

void hang_while(const char* name, int file) {
  while (applies_to(name, file)) usleep(1000);
}

void hang_before_read(int file) {
  hang_while("file_reads_hang", file);
  if (reads_for_clients()) hang_while("file_client_reads_hang", file);
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names.
extern "C" ssize_t pread(int file, void* room, std::size_t bytes, off_t offset) {
  record("read", file, offset, bytes);
  hang_before_read(file);
  if (applies_to("file_reads_fail", file)) return fail_with(EIO);
  static auto* const next = original<decltype(pread)>("pread");
  return next(file, room, bytes, offset);
}

extern "C" ssize_t pwrite(int file, const void* data, std::size_t bytes, off_t offset) {
  record("write", file, offset, bytes);
  hang_while("file_writes_hang", file);
  if (applies_to("file_writes_fail", file)) return fail_with(EIO);
  static auto* const next = original<decltype(pwrite)>("pwrite");
  return next(file, data, bytes, offset);
}

extern "C" int fdatasync(int file) {
  record("sync", file, 0, 0);
  hang_while("file_syncs_hang", file);
  if (applies_to("file_syncs_fail", file)) return fail_with(EIO);
  return static_cast<int>(syscall(SYS_fdatasync, file));
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)

// These two are libaio's, which returns an error as a negative number.
extern "C" int io_submit(aio_context_t context, long count, iocb** requests) {
  const std::span reads(requests, static_cast<std::size_t>(count));
  for (const iocb* read : reads)
    record("read", static_cast<int>(read->aio_fildes), read->aio_offset, read->aio_nbytes);
  for (const iocb* read : reads) hang_before_read(static_cast<int>(read->aio_fildes));
  const long submitted = syscall(SYS_io_submit, context, count, requests);
  return submitted < 0 ? -errno : static_cast<int>(submitted);
}

extern "C" int io_getevents(aio_context_t context, long least, long most, io_event* events,
                            timespec* timeout) {
  const long count = syscall(SYS_io_getevents, context, least, most, events, timeout);
  if (count < 0) return -errno;
  for (io_event& event : std::span(events, static_cast<std::size_t>(count))) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel gives the address as a number.
    const auto* read = reinterpret_cast<const iocb*>(event.obj);
    if (applies_to("file_reads_fail", static_cast<int>(read->aio_fildes))) event.res = -EIO;
  }
  return static_cast<int>(count);
}

extern "C" ssize_t recv(int socket, void* room, std::size_t bytes, int flags) {
  while (exists("workers_hang") && is_worker()) usleep(1000);
  return syscall(SYS_recvfrom, socket, room, bytes, flags, nullptr, nullptr);
}

extern "C" int msync(void* address, std::size_t bytes, int flags) {
  while (exists("syncs_hang")) usleep(1000);
  if (!exists("syncs_fail")) return static_cast<int>(syscall(SYS_msync, address, bytes, flags));
  return fail_with(EIO);
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved names.
extern "C" int sync_file_range(int file, off64_t offset, off64_t bytes, unsigned flags) {
  if (take("writeback_fails_once")) return fail_with(EIO);
  return original<decltype(sync_file_range)>("sync_file_range")(file, offset, bytes, flags);
}

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved names.
extern "C" int flock(int file, int operation) noexcept {
  if (exists("locks_fail")) return fail_with(ENOLCK);
  const bool is_read_only = (fcntl(file, F_GETFL) & O_ACCMODE) == O_RDONLY;
  if (exists("locks_like_nfs") && is_read_only && (operation & LOCK_EX) != 0)
    return fail_with(EBADF);
  return static_cast<int>(syscall(SYS_flock, file, operation));
}

extern "C" void* pmemobj_open(const char* path, const char* layout) {
  if (!exists("bad_blocks_listed"))
    return original<decltype(pmemobj_open)>("pmemobj_open")(path, layout);
  errno = EIO;
  return nullptr;
}

extern "C" int io_uring_submit(void* ring) {
  if (take("submission_fails_once")) return -EAGAIN;
  static auto* const submit = original<decltype(io_uring_submit)>("io_uring_submit");
  return submit(ring);
}

/// A thread sets the deadline of its read by its own clock. So an hour's lead keeps a read that is
/// held from timing out, however long the test takes.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved names.
extern "C" int clock_gettime(clockid_t clock, timespec* now) noexcept {
  static auto* const next = original<int(clockid_t, timespec*)>("clock_gettime");
  const int result = next(clock, now);
  if (clock == CLOCK_MONOTONIC && reads_for_clients() && exists("file_client_reads_hang"))
    now->tv_sec += 3600;
  return result;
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
