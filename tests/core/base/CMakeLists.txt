add_unit_tests(base_test CONCURRENT SOURCES hash_test.cpp base_test.cpp LIBRARIES core_base)
