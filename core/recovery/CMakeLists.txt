add_library(core_recovery index_loader.cpp damage.cpp rebuild.cpp recovery.cpp replay.cpp make_room.cpp start_plan.cpp)
target_link_libraries(core_recovery PUBLIC core_catalog PRIVATE fmt::fmt)
