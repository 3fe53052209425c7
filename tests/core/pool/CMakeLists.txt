add_unit_tests(pool_test SOURCES dax_memory_test.cpp pool_test.cpp upgrade_test.cpp
               usable_memory_test.cpp LIBRARIES core_pool)
