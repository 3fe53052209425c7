add_library(client_terminal line_editor.cpp password.cpp progress_line.cpp screen.cpp shell_words.cpp)
target_link_libraries(client_terminal PUBLIC client_base PRIVATE PkgConfig::edit)
