add_library(core_paging index_folios.cpp page_reader.cpp residency_check.cpp)
target_link_libraries(core_paging PUBLIC core_catalog)
