add_unit_tests(pool_test SOURCES pool_test.cpp upgrade_test.cpp LIBRARIES core_pool)
