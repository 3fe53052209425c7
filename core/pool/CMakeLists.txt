add_library(core_pool create_pool_file.cpp free_extents.cpp huge_pages.cpp identity.cpp medium.cpp
                      memory_pool.cpp pool.cpp pool_clock.cpp pool_file.cpp pool_image.cpp
                      upgrade.cpp)
target_link_libraries(core_pool PUBLIC core_base PRIVATE fmt::fmt PkgConfig::pmemobj)
