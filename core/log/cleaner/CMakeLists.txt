add_library(core_log_cleaner census.cpp cleaner.cpp plan.cpp prefix_sweep.cpp segment_cleaner.cpp)
target_link_libraries(core_log_cleaner PUBLIC core_catalog)
