#include "core/pool/usable_memory.h"

#include <unistd.h>

#include <fstream>
#include <string>

#include <gtest/gtest.h>

namespace stillcached {
namespace {

TEST(UsableMemory, IsTheLowestLimitOfTheOwnControlGroupAndThoseAboveIt) {
  const std::filesystem::path root =
      ::testing::TempDir() + "stillcached-memory-" + std::to_string(getpid());
  const auto write = [&](const char* name, const char* text) {
    create_directories((root / name).parent_path());
    std::ofstream(root / name) << text;
  };
  EXPECT_GT(usable_memory_bytes(root), 100'000'000U);
  write("proc/self/cgroup", "1:cpu:/other\n0::/slice/service\n");
  write("sys/fs/cgroup/slice/service/memory.max", "max\n");
  write("sys/fs/cgroup/slice/memory.high", "5000000\n");
  write("sys/fs/cgroup/other/memory.max", "1000\n");
  EXPECT_EQ(usable_memory_bytes(root), 5'000'000U);
  write("sys/fs/cgroup/memory.max", "4000000\n");
  EXPECT_EQ(usable_memory_bytes(root), 4'000'000U);
  remove_all(root);
}

}  // namespace
}  // namespace stillcached
