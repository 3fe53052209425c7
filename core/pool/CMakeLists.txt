add_library(core_pool free_extents.cpp memory_pool.cpp pool.cpp)
target_link_libraries(core_pool PUBLIC core_base PRIVATE fmt::fmt PkgConfig::pmemobj
                                                         PkgConfig::xxhash)
