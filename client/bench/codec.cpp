#include "client/bench/codec.h"

#include <fmt/core.h>

#include "client/base/escape.h"
#include "client/bench/resp_codec.h"
#include "client/bench/text_codec.h"

namespace stillcached::client {

void Codec::reject_value_of(std::string_view key) {
  throw WrongReply(fmt::format(
      "returned a wrong value for {}; if it was stored with another --value-bytes, use --load",
      quote(key)));
}

void Codec::reject_reply_to(Round::Command command, std::string_view reply) {
  throw WrongReply(fmt::format("answered a {} with {}",
                               command == Round::Command::get ? "get" : "set", quote(reply)));
}

std::unique_ptr<Codec> make_codec(const Workload& workload) {
  if (workload.protocol == BenchProtocol::resp) return std::make_unique<RespCodec>(workload);
  return std::make_unique<TextCodec>(workload);
}

}  // namespace stillcached::client
