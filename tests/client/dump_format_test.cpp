#include "client/dump/dump_format.h"

#include <string>
#include <vector>

#include <gtest/gtest.h>

namespace stillcached::client {
namespace {

/// Gives its bytes one at a time.
class Trickle final : public Reader {
 public:
  explicit Trickle(std::string_view bytes) : rest_(bytes) {}

 private:
  std::size_t fill(std::span<char> room) override {
    const std::size_t bytes = rest_.copy(room.data(), 1);
    rest_.remove_prefix(bytes);
    return bytes;
  }

  std::string_view rest_;
};

class DumpFormat : public ::testing::Test {
 protected:
  DumpFormat() {
    const Descriptor file = create_temporary_file();
    Output output(file.get(), "scratch");
    DumpWriter writer(output, items_.size());
    for (const Item& item : items_) writer.add(item.key, item.value, item.flags, item.expiry);
    writer.finish();
    lseek(file.get(), 0, SEEK_SET);
    dump_ = InputFile(file.get(), "scratch").read(1 << 20);
  }

  /// Returns the reader's complaint. Whatever it has returned before that must be right.
  std::string complaint_about(std::string_view bytes) const {
    Trickle input(bytes);
    try {
      DumpReader reader(input, "it");
      std::size_t count = 0;
      while (const std::optional<Item> item = reader.next()) {
        const Item& wanted = items_.at(count++);
        EXPECT_EQ(std::tie(item->key, item->value, item->flags, item->expiry),
                  std::tie(wanted.key, wanted.value, wanted.flags, wanted.expiry));
      }
      EXPECT_EQ(count, items_.size());
      return "";
    } catch (const BadDump& bad) {
      return bad.what();
    }
  }

  const std::vector<Item> items_ = {{"a", "one", 7, 2'000'000'000},
                                    {std::string("% \n\0\xff", 5), "", 0xffffffff, 0},
                                    {"c", "\nend 2 00000000\n"}};
  std::string dump_;
};

TEST_F(DumpFormat, ReadsWhatWasWritten) { EXPECT_EQ(complaint_about(dump_), ""); }

TEST_F(DumpFormat, TellsWhereItWasCut) {
  for (std::size_t bytes = 0; bytes < dump_.size(); ++bytes) {
    const std::string complaint = complaint_about(dump_.substr(0, bytes));
    EXPECT_TRUE(complaint.starts_with("it is cut short at byte " + std::to_string(bytes) + ","))
        << complaint;
  }
}

TEST_F(DumpFormat, NoticesEveryFlippedBit) {
  for (std::size_t bit = 0; bit < 8 * dump_.size(); ++bit) {
    std::string damaged = dump_;
    damaged[bit / 8] = static_cast<char>(damaged[bit / 8] ^ (1 << bit % 8));
    EXPECT_NE(complaint_about(damaged), "") << bit;
  }
}

TEST_F(DumpFormat, NoticesAnItemThatIsMissingOrRepeated) {
  const std::size_t second = dump_.find("item %25");
  const std::size_t third = dump_.find("item c");
  EXPECT_EQ(complaint_about(dump_.substr(0, second) + dump_.substr(third)),
            "it is damaged in the record at byte " + std::to_string(second) + ", after 1 item");
  EXPECT_EQ(complaint_about(dump_.substr(0, third) + dump_.substr(second)),
            "it is damaged in the record at byte " + std::to_string(third) + ", after 2 items");
}

TEST_F(DumpFormat, RefusesOtherFiles) {
  EXPECT_TRUE(complaint_about(dump_ + dump_).starts_with("it goes on after the end"));
  EXPECT_TRUE(complaint_about("\x1f\x8b").starts_with("it is not a dump"));
  EXPECT_TRUE(complaint_about("stillcache dump 2\n").ends_with("takes a newer stillcache"));
}

}  // namespace
}  // namespace stillcached::client
