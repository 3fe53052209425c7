#include "core/pool/dax_memory.h"

#include <algorithm>

#include "core/pool/sysfs.h"

namespace stillcached {
namespace {

bool is_module_without_a_count(const std::filesystem::path& folder) {
  if (first_line_of(folder / "devtype") != "nvdimm") return false;
  // The count lies in a subfolder that is named after the firmware's interface, such as nfit.
  return std::ranges::all_of(entries_of(folder), [](const std::filesystem::path& firmware) {
    return first_line_of(firmware / "dirty_shutdown").empty();
  });
}

}  // namespace

DaxMemory DaxMemory::at(const std::filesystem::path& folder) {
  DaxMemory memory;
  // The folders nest: bus, region, namespace, device, partition.
  for (std::filesystem::path up = folder; up.has_relative_path(); up = up.parent_path()) {
    if (first_line_of(up / "devtype") == "nd_pmem") {
      memory.is_persistent = true;
      memory.counts_unsafe_shutdowns =
          std::ranges::none_of(entries_of(up.parent_path()), is_module_without_a_count);
      break;
    }
    if (memory.uuid.empty()) memory.uuid = first_line_of(up / "uuid");
  }
  return memory;
}

}  // namespace stillcached
