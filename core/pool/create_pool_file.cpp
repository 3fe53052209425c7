#include "core/pool/create_pool_file.h"

#include <fcntl.h>
#include <libpmem.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <cerrno>
#include <string>
#include <system_error>
#include <vector>

#include <fmt/core.h>

#include "core/base/file_descriptor.h"
#include "core/base/system_error.h"
#include "core/base/text.h"
#include "core/pool/blank_file.h"
#include "core/pool/bus_error.h"
#include "core/pool/draft_file.h"
#include "core/pool/file_page_cache.h"
#include "core/pool/mapping.h"
#include "core/pool/medium.h"
#include "core/pool/pmemobj.h"

namespace stillcached {
namespace {

constexpr std::size_t kMiB = std::size_t{1} << 20;

/// The size of a pool's file: the extents and their table, plus what libpmemobj keeps or wastes.
/// That is its header and lanes, rounding to chunks, and more rounding at the end of each 16 GiB
/// zone.
std::size_t file_bytes_for(const PoolGeometry& geometry) {
  constexpr std::size_t kFixedBytes = 17 * kMiB / 4;
  constexpr std::size_t kBytesPerZone = 48 * kMiB;
  constexpr std::size_t kAtMostOneZone = std::size_t{15} << 30;
  const std::size_t bytes = geometry.budget_bytes() + geometry.extent_bytes + kFixedBytes +
                            geometry.budget_bytes() / kAtMostOneZone * kBytesPerZone;
  const std::size_t with_table = bytes + geometry.metadata_bytes(bytes + bytes / 64);
  return (with_table / sizeof(PoolRoot) + 1) * sizeof(PoolRoot);
}

PoolGeometry geometry_on(Medium medium, const PoolGeometry& wanted) {
  return medium == Medium::disk ? wanted : wanted.with_smaller_extents();
}

PoolGeometry geometry_to_fill(std::size_t device_bytes) {
  PoolGeometry geometry =
      PoolGeometry::for_budget(std::min(device_bytes, PoolGeometry::kMaxBudgetBytes));
  while (geometry.extent_count > 0 && file_bytes_for(geometry) > device_bytes) {
    --geometry.extent_count;
  }
  if (geometry.budget_bytes() >= PoolGeometry::kMinBudgetBytes) return geometry;
  throw std::runtime_error(fmt::format("it has only {}", format_bytes(device_bytes)));
}

/// Allocates a few objects that hold `metadata_bytes`, followed by all the extents.
std::vector<std::span<std::byte>> allocate_areas(PMEMobjpool* pool, const PoolGeometry& geometry,
                                                 std::size_t metadata_bytes) {
  std::vector<std::span<std::byte>> areas;
  // libpmemobj may place an object at any address, so aligning the extents in it wastes up to one
  // extent.
  std::size_t lost_bytes = metadata_bytes + geometry.extent_bytes;
  std::size_t most_extents = (PMEMOBJ_MAX_ALLOC_SIZE - lost_bytes) / geometry.extent_bytes;
  for (std::size_t missing = geometry.extent_count; missing > 0;) {
    const std::size_t extents = std::min(missing, most_extents);
    if (extents == 0) throw std::runtime_error(pmemobj_errormsg());
    const std::size_t bytes = extents * geometry.extent_bytes + lost_bytes;
    PMEMoid object{};
    if (pmemobj_alloc(pool, &object, bytes, 0, nullptr, nullptr) != 0) {
      most_extents = extents / 2;
      continue;
    }
    areas.emplace_back(static_cast<std::byte*>(pmemobj_direct(object)), bytes);
    missing -= extents;
    lost_bytes = geometry.extent_bytes;
  }
  return areas;
}

void write_pool(const char* path, int descriptor, std::size_t file_bytes, Medium medium,
                const DaxMemory& dax_memory, const PoolGeometry& geometry, const PoolFiller& fill) {
  // From 2.1 on, libpmemobj refuses a pool that tracks unsafe shutdowns where none can be read.
  int tracks_unsafe_shutdowns = dax_memory.counts_unsafe_shutdowns ? 1 : 0;
  pmemobj_ctl_set(nullptr, "sds.at_create", &tracks_unsafe_shutdowns);
  const PmemobjHandle handle(pmemobj_create(path, kLayoutName, 0, 0600));
  if (!handle) throw std::runtime_error(pmemobj_errormsg());
  const std::span<std::byte> mapping = mapping_of(handle.get(), file_bytes);
  if (medium == Medium::disk) advise_small_pages(mapping);

  const std::size_t metadata_bytes = geometry.metadata_bytes(file_bytes);
  auto areas = allocate_areas(handle.get(), geometry, alignof(PoolRoot) + metadata_bytes);
  const std::size_t padding =
      -reinterpret_cast<std::uintptr_t>(areas[0].data()) % alignof(PoolRoot);
  const std::size_t root_offset = areas[0].data() + padding - mapping.data();
  areas[0] = areas[0].subspan(padding + metadata_bytes);
  format_pool(mapping, root_offset, geometry, areas);

  Persistence none;
  Pool pool({.mapping = mapping}, none);
  std::optional<FilePageCache> page_cache;
  if (medium == Medium::disk) pool.set_page_cache(page_cache.emplace(descriptor, pool));
  if (fill) fill(pool);
  // This range includes all that the container checksum covers, whether or not libpmemobj has made
  // that durable itself.
  pmemobj_persist(handle.get(), mapping.data(), root_offset + metadata_bytes);
}

/// Throws if the file system does not support the lock that libpmemobj takes. This is checked
/// before space is allocated, since a caller that gets NoRoom may discard the old pool to make
/// room.
void require_lock_of_pmemobj(int descriptor, const std::filesystem::path& path) {
  const FileDescriptor reader(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!reader || flock(reader.get(), LOCK_EX | LOCK_NB) == 0) return;
  throw_if_unlockable(errno);
  // Over SMB, our creation lock and libpmemobj's flock are the same lock, so ours would keep
  // libpmemobj out.
  unlock_for_creation(descriptor);
}

/// `set_length` is told the length of the pool's file, before its blocks are allocated.
void write_pool_file(int descriptor, const std::filesystem::path& path, const PoolGeometry& wanted,
                     const PoolFiller& fill,
                     const std::function<void(std::size_t)>& set_length = {}) {
  require_lock_of_pmemobj(descriptor, path);
  const Medium medium = probe_medium(descriptor);
  const PoolGeometry geometry = geometry_on(medium, wanted);
  const std::size_t file_bytes = file_bytes_for(geometry);
  if (set_length) set_length(file_bytes);
  allocate_blocks(descriptor, file_bytes);
  const DaxMemory dax_memory = medium == Medium::dax ? probe_dax_memory(descriptor) : DaxMemory();
  write_pool(path.c_str(), descriptor, file_bytes, medium, dax_memory, geometry, fill);
}

/// Where a symbolic link leads, even if there is nothing yet.
std::filesystem::path target_of(std::filesystem::path path) {
  constexpr int kMostLinks = 40;
  for (int links = 0; links < kMostLinks && is_symlink(path); ++links) {
    path = folder_of(path) / read_symlink(path);
  }
  return path;
}

}  // namespace

std::size_t pool_file_bytes(const PoolGeometry& geometry, Medium medium) {
  return file_bytes_for(geometry_on(medium, geometry));
}

void allocate_blocks(int descriptor, std::size_t bytes) {
  constexpr std::size_t kStatBlockBytes = 512;
  struct stat file{};
  struct statvfs file_system{};
  throw_errno_unless(fstat(descriptor, &file) == 0 && fstatvfs(descriptor, &file_system) == 0);
  const std::size_t allocated_bytes = file.st_blocks * kStatBlockBytes;
  if (allocated_bytes >= bytes) return;

  // Check the free space first, since an allocation that fails would fill the disk for a moment,
  // and disturb other programs. A tmpfs without a limit reports no blocks at all.
  const std::size_t free_bytes = file_system.f_bavail * file_system.f_frsize;
  const bool may_fit = file_system.f_blocks == 0 || bytes - allocated_bytes <= free_bytes;
  const int error = may_fit ? posix_fallocate(descriptor, 0, static_cast<off_t>(bytes)) : ENOSPC;
  if (error == ENOSPC) {
    throw NoRoom(
        fmt::format("it needs {} and the file system has {} free; lower -m or choose another -e",
                    format_bytes(bytes - allocated_bytes), format_bytes(free_bytes)),
        bytes - allocated_bytes - std::min(free_bytes, bytes - allocated_bytes));
  }
  if (error != 0) throw std::system_error(error, std::generic_category());
}

void create_pool_file(const std::filesystem::path& path, const PoolGeometry& geometry,
                      const PoolFiller& fill) {
  DraftFile file(target_of(path));
  write_pool_file(file.descriptor(), file.path(), geometry, fill);
  file.publish();
}

void create_pool_in_blank_file(const std::filesystem::path& path, const PoolGeometry& geometry,
                               const PoolFiller& fill) {
  BlankFile file(path);
  write_pool_file(file.descriptor(), path, geometry, fill,
                  [&file](std::size_t bytes) { file.begin_pool(bytes); });
  file.finish_pool();
}

std::optional<std::string> obstacle_to_replacing(const std::filesystem::path& path) {
  const std::filesystem::path target = canonical(path);
  struct statx status{};
  if (statx(AT_FDCWD, target.c_str(), 0, 0, &status) == 0 &&
      (status.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0) {
    return "it is mounted as a single file, which a new file cannot replace; mount its folder "
           "instead";
  }
  if (faccessat(AT_FDCWD, folder_of(target).c_str(), W_OK, AT_EACCESS) == 0) return std::nullopt;
  return fmt::format("a new file must take its place, and its folder cannot be written: {}",
                     std::generic_category().message(errno));
}

void replace_pool_file(const std::filesystem::path& path, const PoolGeometry& geometry,
                       const PoolFiller& fill) {
  if (const auto obstacle = obstacle_to_replacing(path)) throw std::runtime_error(*obstacle);
  // A symbolic link stays, and the file that it names is replaced.
  const std::filesystem::path target = canonical(path);
  struct stat old{};
  throw_errno_unless(stat(target.c_str(), &old) == 0);
  DraftFile file(target);
  write_pool_file(file.descriptor(), file.path(), geometry, fill);
  file.take_over_access(old);
  file.publish_over_old_file();
}

void remove_stale_replacement(const std::filesystem::path& path) {
  DraftFile::remove_stale(canonical(path));
}

bool is_blank_device(const std::filesystem::path& path) {
  const BackingFile device(path, O_RDONLY);
  const Mapping mapping(device.size_bytes(), PROT_READ, MAP_SHARED, device.descriptor());
  const BusErrorReport report(device, mapping.bytes());
  // Check as many bytes as `pmempool rm` clears. A single zeroed page is damage, and no reason to
  // overwrite a pool.
  return std::ranges::all_of(mapping.bytes().first(std::min(2 * kMiB, device.size_bytes())),
                             [](std::byte byte) { return byte == std::byte{0}; });
}

void create_pool_on_device(const std::filesystem::path& path, const PoolFiller& fill) {
  std::size_t device_bytes = 0;
  PoolGeometry geometry;
  DaxMemory dax_memory;
  {
    const BackingFile device(path, O_RDWR);
    device.lock();
    device_bytes = device.size_bytes();
    dax_memory = device.dax_memory();
    geometry = geometry_to_fill(device_bytes);
    const Mapping mapping(device_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, device.descriptor());
    const BusErrorReport report(device, mapping.bytes());
    // libpmemobj wants a blank header, and an earlier pool's root must not be found again.
    pmem_memset_persist(mapping.bytes().data(), 0, PoolGeometry::kMaxRootEnd);
  }
  write_pool(path.c_str(), /*descriptor=*/-1, device_bytes, Medium::dax, dax_memory, geometry,
             fill);
}

}  // namespace stillcached
