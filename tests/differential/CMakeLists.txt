include(../support/black_box.cmake)

add_black_box_tests(FILES test_against_memcached.py test_statistics.py test_with_tier.py)
