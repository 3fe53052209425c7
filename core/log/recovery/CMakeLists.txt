add_library(core_log_recovery rebuild.cpp recovery.cpp replay.cpp shed.cpp)
target_link_libraries(core_log_recovery PUBLIC core_catalog)
