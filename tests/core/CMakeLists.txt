add_subdirectory(base)
add_subdirectory(pool)
add_subdirectory(index)
add_subdirectory(log)
