add_library(core_cleaner
  cleaner.cpp demotion.cpp index_replacement.cpp page_compaction.cpp page_drop.cpp
  page_reclaimer.cpp plan.cpp prefix_sweep.cpp quota_meter.cpp segment_cleaner.cpp segment_table.cpp survey.cpp
  tier_cleaner.cpp usage_scan.cpp)
target_link_libraries(core_cleaner PUBLIC core_catalog)
