#include "core/pool/create_pool_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <cerrno>
#include <string>
#include <system_error>
#include <vector>

#include <fmt/core.h>

#include "core/base/file_descriptor.h"
#include "core/base/text.h"
#include "core/pool/medium.h"
#include "core/pool/pmemobj.h"

namespace stillcached {
namespace {

constexpr std::size_t kMiB = std::size_t{1} << 20;

void throw_unless(bool succeeded) {
  if (!succeeded) throw std::system_error(errno, std::generic_category());
}

/// A new file that has no name until `publish`, so that a crash leaves nothing behind. File systems
/// without O_TMPFILE get a temporary name.
class DraftFile {
 public:
  DraftFile(const std::filesystem::path& directory, const std::filesystem::path& path)
      : file_(open(directory.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600)) {
    if (file_) {
      draft_path_ = fmt::format("/proc/self/fd/{}", file_.get());
      return;
    }
    draft_path_ = path.string() + ".XXXXXX";
    file_ = FileDescriptor(mkostemp(draft_path_.data(), O_CLOEXEC));
    throw_unless(static_cast<bool>(file_));
    is_named_ = true;
  }
  DraftFile(const DraftFile&) = delete;
  DraftFile& operator=(const DraftFile&) = delete;
  ~DraftFile() {
    if (is_named_) unlink(draft_path_.c_str());
  }

  int descriptor() const { return file_.get(); }
  const char* path() const { return draft_path_.c_str(); }

  /// A link, unlike a rename, fails if another file has taken the name.
  void publish(const std::filesystem::path& path) const {
    throw_unless(fsync(file_.get()) == 0);
    throw_unless(linkat(AT_FDCWD, draft_path_.c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW) ==
                 0);
  }

 private:
  FileDescriptor file_;
  std::string draft_path_;
  bool is_named_ = false;
};

/// The extents and their table, plus what libpmemobj keeps or wastes: its header and lanes, a chunk
/// for the root object, rounding to chunks, and more of that at the end of each 16 GiB zone.
std::size_t file_bytes_for(const PoolGeometry& geometry) {
  constexpr std::size_t kFixedBytes = 17 * kMiB / 4;
  constexpr std::size_t kBytesPerZone = 48 * kMiB;
  constexpr std::size_t kAtMostOneZone = std::size_t{15} << 30;
  const std::size_t bytes = geometry.budget_bytes() + geometry.extent_bytes + kFixedBytes +
                            geometry.budget_bytes() / kAtMostOneZone * kBytesPerZone;
  const std::size_t with_table = bytes + geometry.metadata_bytes(bytes + bytes / 64);
  return (with_table / sizeof(PoolRoot) + 1) * sizeof(PoolRoot);
}

/// Allocates as few objects as will hold `metadata_bytes`, followed by all the extents.
std::vector<std::span<std::byte>> allocate_areas(PMEMobjpool* pool, const PoolGeometry& geometry,
                                                 std::size_t metadata_bytes) {
  std::vector<std::span<std::byte>> areas;
  // An object starts anywhere, so aligning its extents costs up to one of them.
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

void write_empty_pool(const DraftFile& file, std::size_t file_bytes, const PoolGeometry& geometry) {
  // Later versions of libpmemobj refuse a pool that tracks unsafe shutdowns where none can be read.
  int tracks_unsafe_shutdowns = probe_medium(file.descriptor()) == Medium::dax ? 1 : 0;
  pmemobj_ctl_set(nullptr, "sds.at_create", &tracks_unsafe_shutdowns);
  const PmemobjHandle pool(pmemobj_create(file.path(), kLayoutName, 0, 0600));
  if (!pool) throw std::runtime_error(pmemobj_errormsg());

  Anchor& anchor = anchor_of(pool.get());
  const std::size_t metadata_bytes = geometry.metadata_bytes(file_bytes);
  auto areas = allocate_areas(pool.get(), geometry, alignof(PoolRoot) + metadata_bytes);
  const std::span<std::byte> mapping = mapping_of(pool.get(), file_bytes);
  const std::size_t padding =
      -reinterpret_cast<std::uintptr_t>(areas[0].data()) % alignof(PoolRoot);
  const std::span<std::byte> metadata = areas[0].subspan(padding, metadata_bytes);
  areas[0] = areas[0].subspan(padding + metadata_bytes);

  std::ranges::fill(metadata, std::byte{0});
  format_pool({.mapping = mapping, .metadata = metadata}, geometry, areas);
  anchor = {.metadata_offset = static_cast<std::uint64_t>(metadata.data() - mapping.data()),
            .metadata_bytes = metadata_bytes,
            .file_bytes = file_bytes};
  pmemobj_persist(pool.get(), metadata.data(), metadata.size());
  pmemobj_persist(pool.get(), &anchor, sizeof(anchor));
}

}  // namespace

void allocate_blocks(int descriptor, std::size_t bytes) {
  constexpr std::size_t kStatBlockBytes = 512;
  struct stat file{};
  struct statvfs file_system{};
  throw_unless(fstat(descriptor, &file) == 0 && fstatvfs(descriptor, &file_system) == 0);
  const std::size_t allocated_bytes = file.st_blocks * kStatBlockBytes;
  if (allocated_bytes >= bytes) return;

  // Asking first spares other programs a disk that is full for a moment. A tmpfs without a limit
  // reports no blocks at all.
  const std::size_t free_bytes = file_system.f_bavail * file_system.f_frsize;
  const bool may_fit = file_system.f_blocks == 0 || bytes - allocated_bytes <= free_bytes;
  const int error = may_fit ? posix_fallocate(descriptor, 0, static_cast<off_t>(bytes)) : ENOSPC;
  if (error == ENOSPC) {
    throw std::runtime_error(
        fmt::format("it needs {} and the file system has {} free; lower -m or choose another -e",
                    format_bytes(bytes - allocated_bytes), format_bytes(free_bytes)));
  }
  if (error != 0) throw std::system_error(error, std::generic_category());
}

void create_pool_file(const std::filesystem::path& path, const PoolGeometry& geometry) {
  const std::filesystem::path directory = path.has_parent_path() ? path.parent_path() : ".";
  const DraftFile file(directory, path);
  const std::size_t file_bytes = file_bytes_for(geometry);
  allocate_blocks(file.descriptor(), file_bytes);
  write_empty_pool(file, file_bytes, geometry);
  file.publish(path);
  const FileDescriptor parent(open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  throw_unless(parent && fsync(parent.get()) == 0);
}

}  // namespace stillcached
