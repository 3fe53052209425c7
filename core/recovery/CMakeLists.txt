add_library(core_recovery damage.cpp index_loader.cpp make_room.cpp rebuild.cpp recovery.cpp
                          replay.cpp saved_usage.cpp start_plan.cpp)
target_link_libraries(core_recovery PUBLIC core_catalog PRIVATE fmt::fmt)
