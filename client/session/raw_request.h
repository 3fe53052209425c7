#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "client/session/session.h"

namespace stillcached::client {

/// One line of the text protocol, as the user typed it.
///
/// The protocol has no common end of a reply, and some requests have no reply. So a `version` is
/// sent behind the request, and the reply is whatever comes before the answer to that. A listing
/// and `watch` take the connection over in memcached, and are read by rules of their own.
class RawRequest {
 public:
  /// Receives each line or data block of the reply, and the line end that followed it.
  using PartVisitor = std::function<void(std::string_view part, std::string_view line_end)>;

  /// Throws std::invalid_argument unless `line` is one request, of which it is clear whether a data
  /// block follows. A server would otherwise run that block as commands, or wait for it forever.
  explicit RawRequest(std::string line);

  /// The length of the data block that the line announces, if it does.
  std::optional<std::size_t> data_bytes() const { return data_bytes_; }
  /// True for `watch`, whose reply ends only with a signal or with the connection.
  bool is_endless() const { return name_ == "watch"; }

  /// Sends the request, and passes the reply to `visit`. `data` must have the announced length. An
  /// error line is thrown and not visited.
  void run(Session& session, std::string_view data, const PartVisitor& visit) const;

 private:
  void read_until_marker(Channel& channel, const PartVisitor& visit) const;

  std::string line_;
  std::string name_;
  bool is_listing_ = false;
  std::optional<std::size_t> data_bytes_;
};

}  // namespace stillcached::client
