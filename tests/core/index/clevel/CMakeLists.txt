add_unit_tests(clevel_test
  SOURCES growth_test.cpp move_test.cpp
  LIBRARIES core_index_clevel)
# ThreadSanitizer builds match tags without SSE2, so the bucket's tests cover that path there.
add_unit_tests(clevel_race_test CONCURRENT
  SOURCES bucket_test.cpp race_test.cpp
  LIBRARIES core_index_clevel)
