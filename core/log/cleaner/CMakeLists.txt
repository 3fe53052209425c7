add_library(core_log_cleaner census.cpp cleaner.cpp plan.cpp segment_cleaner.cpp)
target_link_libraries(core_log_cleaner PUBLIC core_catalog)
