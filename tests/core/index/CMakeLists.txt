add_unit_tests(index_contract_test
  SOURCES contract_test.cpp crash_test.cpp space_test.cpp stall_test.cpp
  LIBRARIES core_engines)
add_unit_tests(index_race_test CONCURRENT
  SOURCES power_cut_test.cpp race_test.cpp tide_test.cpp
  LIBRARIES core_engines)

add_unit_tests(index_engines_test
  SOURCES cuckoo_test.cpp dash_lh_test.cpp dlht_test.cpp pmap_test.cpp
  LIBRARIES core_engines)

add_subdirectory(clevel)
add_subdirectory(dash)
