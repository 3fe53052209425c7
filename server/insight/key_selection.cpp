#include "server/insight/key_selection.h"

namespace stillcached::insight {

std::string_view KeySelection::group_of(std::string_view key) const {
  constexpr std::string_view kOtherDelimiters = "_-./|#";
  const std::size_t end = key.find(delimiter) != std::string_view::npos
                              ? key.find(delimiter, prefix.size())
                              : key.find_first_of(kOtherDelimiters, prefix.size());
  return end != std::string_view::npos ? key.substr(0, end + 1) : std::string_view();
}

}  // namespace stillcached::insight
