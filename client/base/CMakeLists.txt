add_library(client_base escape.cpp files.cpp interruption.cpp json.cpp reader.cpp table.cpp
                        units.cpp)
target_link_libraries(client_base PUBLIC protocol fmt::fmt)
