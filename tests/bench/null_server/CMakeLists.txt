# It lies beside stillcached, where compare.py looks for its programs.
add_executable(null_server main.cpp)
