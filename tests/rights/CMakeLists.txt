include(../support/black_box.cmake)

add_black_box_tests(FILES test_every_command.py test_rights_file.py test_tenants.py)
add_black_box_tests(CONCURRENT FILES test_changed_rights.py)
