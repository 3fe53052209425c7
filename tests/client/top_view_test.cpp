#include "client/commands/top_view.h"

#include <gtest/gtest.h>

namespace stillcached::client {
namespace {

/// The line with that label, from two samples that are two seconds apart.
std::string line_of(std::string_view label, const Statistics& earlier, const Statistics& later) {
  Sample before({});
  Sample now(before.time + std::chrono::seconds(2));
  before.add("", earlier);
  now.add("", later);
  for (const std::string& line : top_screen(before, now)) {
    if (line.starts_with(label)) return line.substr(line.find_first_not_of(' ', label.size()));
  }
  return "";
}

TEST(TopView, RatesAreOfTheInterval) {
  const Statistics earlier = {{"cmd_get", "100"}, {"get_hits", "100"}, {"evictions", "10"}};
  const Statistics later = {{"cmd_get", "4100"}, {"get_hits", "1100"}, {"get_misses", "3000"},
                            {"cmd_set", "20"},   {"incr_misses", "6"}, {"evictions", "30"}};
  EXPECT_EQ(line_of("Requests", earlier, later), "2,013/s (get 2,000, set 10, other 3)");
  EXPECT_EQ(line_of("Hit ratio", earlier, later), "25.0% now, 26.8% in all");
  EXPECT_EQ(line_of("Evictions", earlier, later), "10/s, 30 in all");
}

TEST(TopView, ACountThatFallsHasBegunAgain) {
  EXPECT_EQ(line_of("Evictions", {{"evictions", "900"}}, {{"evictions", "8"}}), "4/s, 8 in all");
}

TEST(TopView, ShowsHowFarAResizeIs) {
  Statistics later = {{"index.engine", "pmap"},
                      {"index.resizing", "1"},
                      {"index.resizes", "3"},
                      {"index.slots_moved_in_background", "5000"}};
  EXPECT_EQ(line_of("Resize", {}, later), "under way, 2,500 slots/s; 3 done");
  later.push_back({"index.resize_progress", "0.500"});
  EXPECT_EQ(line_of("Resize", {}, later), "[##########..........]  50%, 2,500 slots/s; 3 done");
  EXPECT_EQ(line_of("Resize", {}, {{"hash_is_expanding", "1"}}), "under way");
}

TEST(TopView, TakesNonsenseForZeroOrText) {
  const Statistics later = {{"version", "\x1b[2J"}, {"uptime", "-5"}, {"evictions", "inf"}};
  EXPECT_EQ(line_of("Server", {}, later), R"(memcached "\x1b[2J", up 0s)");
  EXPECT_EQ(line_of("Evictions", {}, later), "0/s, 0 in all");
}

}  // namespace
}  // namespace stillcached::client
