add_library(core_maintenance agreement.cpp check_pool.cpp conversion.cpp item_count.cpp
                             open_pool.cpp previous_pool.cpp repair.cpp transfer.cpp)
target_link_libraries(core_maintenance PUBLIC core PRIVATE fmt::fmt)
