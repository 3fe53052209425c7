add_unit_tests(stream_test SOURCES change_stream_test.cpp gate_test.cpp random_changes_test.cpp
               rules_test.cpp walk_test.cpp
               LIBRARIES core_maintenance server_commands)
add_unit_tests(stream_race_test CONCURRENT SOURCES race_test.cpp LIBRARIES core_maintenance server_stream)
