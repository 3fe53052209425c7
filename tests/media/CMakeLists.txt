include(../support/black_box.cmake)

add_black_box_tests(FILES test_bad_media.py test_continuity.py test_io_uring.py test_locks.py
                          test_page_cache.py test_prepared_paths.py test_shared_blocks.py
                          test_tier_media.py)
