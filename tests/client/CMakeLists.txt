include(../support/black_box.cmake)

add_unit_tests(client_test
  SOURCES bench_parts_test.cpp dump_format_test.cpp null_responder_test.cpp resp_codec_test.cpp
          server_address_test.cpp shell_words_test.cpp text_reply_test.cpp top_view_test.cpp
  LIBRARIES client_bench client_commands client_dump client_terminal)
add_unit_tests(client_bench_test CONCURRENT SOURCES bench_test.cpp LIBRARIES client_bench)
add_black_box_tests(FILES
  test_command_line.py test_connecting.py test_dump.py test_everyday_commands.py
  test_insight_views.py test_migration.py test_one_shot.py test_prompt.py test_raw.py
  test_top.py test_waiting.py)
