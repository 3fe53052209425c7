add_unit_tests(log_test SOURCES log_test.cpp plan_test.cpp LIBRARIES core_cleaner)
