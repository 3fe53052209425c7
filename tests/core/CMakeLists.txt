compile_quickly_under_asan()

add_subdirectory(base)
add_subdirectory(pool)
add_subdirectory(index)
add_subdirectory(log)
add_subdirectory(tier)

add_unit_tests(store_test
  SOURCES access_levels_test.cpp clock_test.cpp damage_test.cpp eviction_test.cpp
          extension_test.cpp group_state_test.cpp index_replacement_test.cpp pacing_test.cpp
          prefix_test.cpp quota_test.cpp saved_usage_test.cpp space_test.cpp store_test.cpp
          survey_test.cpp transfer_test.cpp write_window_test.cpp
  LIBRARIES core_maintenance)
add_unit_tests(store_race_test CONCURRENT SOURCES store_race_test.cpp LIBRARIES core_maintenance)
add_unit_tests(cancel_test SOURCES cancel_test.cpp LIBRARIES core_maintenance)
