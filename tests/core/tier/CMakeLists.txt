add_unit_tests(tier_test
               SOURCES capacity_test.cpp compaction_test.cpp faults_test.cpp page_table_test.cpp
                       rules_test.cpp
               LIBRARIES core_maintenance)
add_unit_tests(io_buffer_test SOURCES io_buffer_test.cpp LIBRARIES core_tier)
add_unit_tests(io_queue_test CONCURRENT SOURCES io_queue_test.cpp LIBRARIES core_tier)
