add_library(core_tier entry.cpp file_device.cpp io_buffer.cpp io_queue.cpp page_table.cpp
                      tier.cpp tier_file.cpp tier_pages.cpp tier_writer.cpp)
target_link_libraries(core_tier PUBLIC core_log PRIVATE fmt::fmt ${AIO_LIBRARY})
