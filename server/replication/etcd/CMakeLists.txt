compile_quickly_under_asan()

add_library(server_etcd attempt.cpp client.cpp http_connection.cpp json_codec.cpp member.cpp
                        resolver.cpp)
target_link_libraries(server_etcd PUBLIC server_config
                                  PRIVATE Boost::json fmt::fmt OpenSSL::SSL Threads::Threads)
