add_unit_tests(scheduled_test
  SOURCES ../scheduler/scheduler_test.cpp client.cpp directed_race.cpp directed_races_test.cpp
          log_rules_test.cpp machine.cpp random_races.cpp random_races_test.cpp
          tier_races_test.cpp
  LIBRARIES scheduled_core)
