add_unit_tests(client_test
  SOURCES bench_parts_test.cpp server_address_test.cpp text_reply_test.cpp
  LIBRARIES client_bench)
add_unit_tests(client_bench_test CONCURRENT SOURCES bench_test.cpp LIBRARIES client_bench)
