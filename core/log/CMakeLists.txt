add_library(core_log eras.cpp large_value.cpp log.cpp log_head.cpp log_sync.cpp segment_reader.cpp
                     segment_usage.cpp segments.cpp write_window.cpp)
target_link_libraries(core_log PUBLIC core_pool)
