add_library(core_log eras.cpp log.cpp log_head.cpp log_sync.cpp segment_reader.cpp segments.cpp
                     write_window.cpp)
target_link_libraries(core_log PUBLIC core_pool)
