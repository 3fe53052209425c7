compile_quickly_under_asan()

add_library(server_insight hot_keys.cpp key_selection.cpp largest_writes.cpp
                           miss_causes.cpp sizing.cpp slow_log.cpp usage_survey.cpp)
target_link_libraries(server_insight PUBLIC server_config fmt::fmt)
