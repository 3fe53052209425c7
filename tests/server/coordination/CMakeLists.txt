add_unit_tests(coordination_test
               SOURCES cluster.cpp history.cpp model_etcd.cpp model_links.cpp model_node.cpp
                       group_test.cpp input_test.cpp pool_rules_test.cpp rules_test.cpp
                       simulation_test.cpp standby_test.cpp
               LIBRARIES server_coordination fmt::fmt)
