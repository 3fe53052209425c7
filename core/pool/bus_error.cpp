#include "core/pool/bus_error.h"

#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <array>
#include <mutex>
#include <string_view>
#include <tuple>
#include <utility>

#include <fmt/format.h>

#include "core/base/text.h"

namespace stillcached {
namespace {

/// The live reports. A process has only a pool or two mapped. If there are more reports than slots,
/// a SIGBUS in one of the others ends the process without a message.
std::array<std::atomic<const BusErrorReport*>, 8> bus_error_reports;
struct sigaction earlier_bus_action;
std::atomic_flag is_reporting_bus_error;

bool is_nearly_full(int descriptor) {
  // File systems refuse a block while they still show a few as free.
  constexpr std::size_t kFewBytes = std::size_t{4} << 20;
  struct statfs file_system{};
  return fstatfs(descriptor, &file_system) == 0 && file_system.f_blocks > 0 &&
         file_system.f_bavail * file_system.f_frsize < kFewBytes;
}

}  // namespace

std::string way_out_of_bad_block(const BackingFile& backing_file) {
  return fmt::format(
      "see the kernel's log, and for a bad block copy what can be read ({}) and run stillcached "
      "check --repair on the copy",
      backing_file.is_device() ? "daxio" : "dd conv=noerror,sync bs=4k");
}

BusErrorReport::BusErrorReport(const BackingFile& backing_file, std::span<const std::byte> mapping)
    : backing_file_(backing_file),
      mapping_(mapping),
      name_(printable(backing_file.path().string())),
      way_out_(way_out_of_bad_block(backing_file)) {
  static std::once_flag once;
  std::call_once(once, [] {
    struct sigaction action{};
    action.sa_sigaction = handle;
    action.sa_flags = SA_SIGINFO;
    sigaction(SIGBUS, &action, &earlier_bus_action);
  });
  for (std::atomic<const BusErrorReport*>& slot : bus_error_reports) {
    const BusErrorReport* none = nullptr;
    if (slot.compare_exchange_strong(none, this)) break;
  }
}

BusErrorReport::~BusErrorReport() {
  for (std::atomic<const BusErrorReport*>& slot : bus_error_reports) {
    if (slot == this) slot = nullptr;
  }
}

void BusErrorReport::handle(int signal, siginfo_t* fault, void* /*context*/) {
  // Several threads may meet the fault. The others wait for the first to end the process.
  while (is_reporting_bus_error.test_and_set()) pause();
  const bool is_from_kernel = fault->si_code > 0;
  for (const BusErrorReport* report : bus_error_reports) {
    if (report == nullptr || !is_from_kernel) continue;
    const std::span<const std::byte> mapping = report->mapping_;
    const auto* address = static_cast<const std::byte*>(fault->si_addr);
    if (mapping.empty() ||
        (address >= mapping.data() && address < std::to_address(mapping.end()))) {
      report->print(*fault);
      // Bypass the earlier handler: a sanitizer's handler would report this fault as a bug.
      earlier_bus_action = {};
      break;
    }
  }
  sigaction(signal, &earlier_bus_action, nullptr);
  raise(signal);
}

/// Runs in the handler, so it takes no lock and allocates nothing.
void BusErrorReport::print(const siginfo_t& fault) const {
  std::string_view cause = "its disk or file system has failed";
  std::string_view way_out = way_out_;
  struct stat file{};
  if (fault.si_code == BUS_MCEERR_AR || fault.si_code == BUS_MCEERR_AO ||
      backing_file_.is_device()) {
    cause = "its memory has failed";
  } else if (fstat(backing_file_.descriptor(), &file) == 0 &&
             std::cmp_less(file.st_size, backing_file_.size_bytes())) {
    cause = "the file was cut while in use";
    way_out = "run stillcached check --repair on it";
  } else if (is_nearly_full(backing_file_.descriptor())) {
    cause = "its file system is full";
    way_out = "make room and start again, or if there is room see the kernel's log";
  }
  std::array<char, 48> part{"a page"};
  if (!mapping_.empty()) {
    *fmt::format_to(part.data(), "byte {}",
                    static_cast<const std::byte*>(fault.si_addr) - mapping_.data()) = '\0';
  }
  std::array<char, 1024> line{};
  char* end = fmt::format_to_n(line.data(), line.size() - 1,
                               "stillcached: cannot reach {} of {:.512}: {}; {}", part.data(),
                               name_, cause, way_out)
                  .out;
  *end++ = '\n';
  std::ignore = write(STDERR_FILENO, line.data(), end - line.data());
}

}  // namespace stillcached
