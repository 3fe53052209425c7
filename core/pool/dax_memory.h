#pragma once

#include <filesystem>
#include <string>

namespace stillcached {

/// What the kernel says of the memory behind a DAX device or a file system that is mounted so.
struct DaxMemory {
  /// Whether it lies in a persistent region of an NVDIMM bus, as Optane, virtio-pmem and persistent
  /// CXL memory do. CXL memory expanders, HBM and a virtiofs share give DAX too, and do not.
  bool is_persistent = false;
  /// Whether it is persistent, and each module counts the power cuts that it has not survived.
  bool counts_unsafe_shutdowns = false;
  /// Of its namespace. Empty if it has none.
  std::string uuid;

  /// `folder` is that of the character or block device, below /sys/devices.
  static DaxMemory at(const std::filesystem::path& folder);
};

}  // namespace stillcached
