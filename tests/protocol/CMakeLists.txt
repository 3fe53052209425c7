compile_quickly_under_asan()

add_unit_tests(protocol_test SOURCES binary_test.cpp meta_test.cpp replication_test.cpp
                                     short_text_test.cpp text_parser_test.cpp
                             LIBRARIES protocol)
