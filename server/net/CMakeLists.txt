add_library(server_net buffer_pool.cpp connection_limits.cpp connection_set.cpp datagram_transport.cpp
                       listeners.cpp scheduler.cpp signals.cpp socket_set.cpp sockets.cpp tls.cpp
                       tls_trust.cpp transfer_queue.cpp turn_runner.cpp wait_queues.cpp worker.cpp)
target_link_libraries(server_net PUBLIC server_commands
                                 PRIVATE Boost::headers fmt::fmt OpenSSL::SSL PkgConfig::uring)
