add_library(core_catalog access_levels.cpp access_times.cpp catalog.cpp flush_all_rule.cpp
                         group_commit.cpp prefix_rules.cpp quota.cpp removal_history.cpp)
target_link_libraries(core_catalog PUBLIC core_tier core_engines)
