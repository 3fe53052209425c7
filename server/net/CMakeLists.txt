add_library(server_net buffer_pool.cpp datagram_transport.cpp listeners.cpp readiness.cpp signals.cpp
                       sockets.cpp tls.cpp tls_trust.cpp transfer_queue.cpp worker.cpp)
target_link_libraries(server_net PUBLIC server_commands
                                 PRIVATE Boost::headers fmt::fmt OpenSSL::SSL PkgConfig::uring)
