add_library(client_net channel.cpp errors.cpp login.cpp polled_socket.cpp server_address.cpp
                       socket.cpp tls.cpp)
target_link_libraries(client_net PUBLIC client_base PRIVATE Boost::headers OpenSSL::SSL Threads::Threads)
