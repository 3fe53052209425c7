add_library(core_pool
  blank_file.cpp bus_error.cpp continuity.cpp create_pool_file.cpp dax_memory.cpp draft_file.cpp
  exit_mark.cpp file_page_cache.cpp free_extents.cpp group_state.cpp
  huge_pages.cpp identity.cpp medium.cpp medium_limits.cpp memory_pool.cpp mount_identity.cpp
  pool.cpp pool_clock.cpp pool_file.cpp pool_image.cpp run_number.cpp shared_blocks.cpp upgrade.cpp
  usable_memory.cpp)
target_link_libraries(core_pool PUBLIC core_base PRIVATE fmt::fmt PkgConfig::pmemobj)
