add_unit_tests(protocol_test SOURCES text_test.cpp LIBRARIES protocol)
