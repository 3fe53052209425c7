# The libraries of the engines that engines.h lists.
set(engines core_index_clevel core_index_dash)

add_unit_tests(index_contract_test
  SOURCES contract_test.cpp crash_test.cpp stall_test.cpp
  LIBRARIES core_index ${engines})
add_unit_tests(index_race_test CONCURRENT
  SOURCES power_cut_test.cpp race_test.cpp
  LIBRARIES core_index ${engines})

add_subdirectory(clevel)
add_subdirectory(dash)
