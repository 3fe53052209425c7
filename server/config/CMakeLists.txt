compile_quickly_under_asan()

add_library(server_config command_line.cpp config_file.cpp credentials.cpp etcd_options.cpp
                          extended_options.cpp listen_address.cpp login_file.cpp options.cpp
                          replication_options.cpp rights_file.cpp sizes.cpp stray_words.cpp
                          text_file.cpp tier_options.cpp tool_options.cpp values.cpp)
target_link_libraries(server_config PUBLIC core protocol server_rights
                                    PRIVATE CLI11::CLI11 fmt::fmt OpenSSL::Crypto)

# It runs once, and optimising CLI11 takes longer than all the rest of this folder.
set_source_files_properties(command_line.cpp PROPERTIES COMPILE_OPTIONS -O0)
