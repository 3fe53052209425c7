add_library(core_recovery admission.cpp damage.cpp rebuild.cpp recovery.cpp replay.cpp shed.cpp start_plan.cpp)
target_link_libraries(core_recovery PUBLIC core_catalog PRIVATE fmt::fmt)
