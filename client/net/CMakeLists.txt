add_library(client_net channel.cpp greeting.cpp server_address.cpp socket.cpp tls.cpp)
target_link_libraries(client_net PUBLIC client_base PRIVATE OpenSSL::SSL)
