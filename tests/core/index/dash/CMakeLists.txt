add_unit_tests(dash_test
  SOURCES growth_test.cpp merge_test.cpp recovery_test.cpp segment_test.cpp
  LIBRARIES core_index_dash)
add_unit_tests(dash_churn_test CONCURRENT
  SOURCES churn_test.cpp
  LIBRARIES core_index_dash)
