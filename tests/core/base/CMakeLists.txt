add_unit_tests(base_test CONCURRENT SOURCES base_test.cpp LIBRARIES core_base)
