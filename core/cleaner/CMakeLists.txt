add_library(core_cleaner usage_scan.cpp cleaner.cpp index_replacement.cpp plan.cpp prefix_sweep.cpp
                             quota_meter.cpp segment_cleaner.cpp segment_table.cpp survey.cpp)
target_link_libraries(core_cleaner PUBLIC core_catalog)
