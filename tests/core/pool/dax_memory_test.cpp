#include "core/pool/dax_memory.h"

#include <unistd.h>

#include <fstream>

#include <gtest/gtest.h>

namespace stillcached {
namespace {

/// Folders in the shape that the kernel gives them in /sys/devices.
class DaxMemoryInSysfs : public ::testing::Test {
 protected:
  ~DaxMemoryInSysfs() override { std::filesystem::remove_all(devices); }

  void write(const std::filesystem::path& file, const char* line) const {
    create_directories((devices / file).parent_path());
    std::ofstream(devices / file) << line << "\n";
  }

  const std::filesystem::path devices =
      std::filesystem::temp_directory_path() / ("dax_memory_test." + std::to_string(getpid()));
};

TEST_F(DaxMemoryInSysfs, IsPersistentOnlyInAPersistentRegionOfAnNvdimmBus) {
  write("ndbus0/region0/devtype", "nd_pmem");
  write("ndbus0/region0/dax0.0/devtype", "nd_dax");
  write("ndbus0/region1/devtype", "nd_volatile");
  write("root0/decoder0.0/region2/devtype", "cxl_region");
  write("root0/decoder0.0/region2/dax_region2/devtype", "cxl_dax_region");
  EXPECT_TRUE(DaxMemory::at(devices / "ndbus0/region0/dax0.0/dax0.0").is_persistent);
  for (const char* device : {"ndbus0/region1/dax1.0/dax1.0",
                             "root0/decoder0.0/region2/dax_region2/dax2.0", "hmem.0/dax3.0"}) {
    const DaxMemory memory = DaxMemory::at(devices / device);
    EXPECT_FALSE(memory.is_persistent || memory.counts_unsafe_shutdowns) << device;
  }
  EXPECT_FALSE(DaxMemory::at("").is_persistent);
}

TEST_F(DaxMemoryInSysfs, CountsUnsafeShutdownsOnlyIfEveryModuleDoes) {
  const std::filesystem::path partition = devices / "ndbus0/region0/pfn0.1/block/pmem0/pmem0p1";
  write("ndbus0/region0/devtype", "nd_pmem");
  write("ndbus0/region0/pfn0.1/uuid", "the namespace");
  write("ndbus0/nmem0/devtype", "nvdimm");
  write("ndbus0/nmem0/nfit/dirty_shutdown", "0");
  EXPECT_TRUE(DaxMemory::at(partition).counts_unsafe_shutdowns);
  EXPECT_EQ(DaxMemory::at(partition).uuid, "the namespace");

  write("ndbus0/nmem1/devtype", "nvdimm");
  write("ndbus0/nmem1/cxl/id", "1");
  EXPECT_FALSE(DaxMemory::at(partition).counts_unsafe_shutdowns);
  EXPECT_TRUE(DaxMemory::at(partition).is_persistent);
}

}  // namespace
}  // namespace stillcached
