add_unit_tests(server_test SOURCES options_test.cpp pipeline_test.cpp LIBRARIES server_commands)
