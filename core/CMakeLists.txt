add_subdirectory(base)
add_subdirectory(pool)
add_subdirectory(index)
add_subdirectory(log)
add_subdirectory(tier)
add_subdirectory(catalog)
add_subdirectory(cleaner)
add_subdirectory(paging)
add_subdirectory(recovery)
add_subdirectory(sizing)

add_library(core batch.cpp housekeeping.cpp item_reader.cpp locked_key.cpp locked_key_large.cpp
                 store.cpp store_tier.cpp tier_fetch.cpp)
target_link_libraries(core PUBLIC core_cleaner core_paging core_recovery core_sizing)

add_subdirectory(maintenance)
