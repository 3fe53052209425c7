add_subdirectory(clevel)
add_subdirectory(dash)
