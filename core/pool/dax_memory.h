#pragma once

#include <filesystem>
#include <string>

namespace stillcached {

/// What sysfs says about the memory behind a DAX device, or behind a file system mounted with DAX.
struct DaxMemory {
  /// Whether the memory lies in a persistent region of an NVDIMM bus, as Optane, virtio-pmem and
  /// persistent CXL memory do. CXL memory expanders, HBM and virtiofs shares offer DAX too, but lie
  /// in no such region.
  bool is_persistent = false;
  /// Whether the memory is persistent, and each module counts its unsafe shutdowns: the power cuts
  /// at which it may have lost data.
  bool counts_unsafe_shutdowns = false;
  /// The UUID of the memory's namespace. Empty if it has none.
  std::string uuid;

  /// `folder` is the folder of the character or block device, below /sys/devices.
  static DaxMemory at(const std::filesystem::path& folder);
};

}  // namespace stillcached
