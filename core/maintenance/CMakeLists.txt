add_library(core_maintenance agreement.cpp check_pool.cpp conversion.cpp item_count.cpp
                             open_pool.cpp open_tier.cpp previous_pool.cpp repair.cpp
                             tier_check.cpp tier_header.cpp transfer.cpp)
target_link_libraries(core_maintenance PUBLIC core PRIVATE fmt::fmt)
