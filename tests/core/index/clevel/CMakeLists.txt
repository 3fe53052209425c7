add_unit_tests(clevel_test CONCURRENT
  SOURCES bucket_test.cpp growth_test.cpp move_test.cpp
  LIBRARIES core_index_clevel)
