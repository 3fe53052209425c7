include(../support/black_box.cmake)

add_black_box_tests(FILES test_hot_keys.py test_miss_causes.py test_sizing.py test_usage.py)
add_black_box_tests(CONCURRENT FILES test_reports.py test_slow_log.py)
