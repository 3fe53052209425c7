#include "server/replication/etcd/json_codec.h"

#include <openssl/evp.h>

#include <algorithm>
#include <exception>
#include <optional>
#include <utility>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>
#include <fmt/core.h>

#include "protocol/key_text.h"
#include "protocol/words.h"

namespace stillcached::replication::etcd {
namespace {

namespace json = boost::json;
using protocol::base64_encoded;

constexpr unsigned kHttpOk = 200;
constexpr std::string_view kLeaseNotFound = "requested lease not found";

/// The gateway writes 64-bit numbers as strings.
json::string number_text(std::int64_t number) { return {std::to_string(number)}; }

/// In a range, etcd takes a single zero byte to mean "no bound".
json::object range_of(const std::string& prefix) {
  const std::string unbounded(1, '\0');
  std::string end = prefix.substr(0, prefix.find_last_not_of('\xff') + 1);
  if (!end.empty()) end.back() = static_cast<char>(static_cast<unsigned char>(end.back()) + 1);
  return {{"key", base64_encoded(prefix.empty() ? unbounded : prefix)},
          {"range_end", base64_encoded(end.empty() ? unbounded : end)}};
}

HttpPost post_of(std::string_view path, const json::object& body) {
  return {path, json::serialize(body)};
}

HttpPost post_of(const GrantLease& grant) {
  return post_of("/v3/lease/grant", {{"TTL", number_text(grant.seconds)}});
}

HttpPost post_of(const RenewLease& renewal) {
  return post_of("/v3/lease/keepalive", {{"ID", number_text(renewal.lease)}});
}

HttpPost post_of(const RevokeLease& revocation) {
  return post_of("/v3/lease/revoke", {{"ID", number_text(revocation.lease)}});
}

HttpPost post_of(const Read& read) { return post_of("/v3/kv/range", range_of(read.prefix)); }

HttpPost post_of(const Transaction& transaction) {
  json::array conditions;
  for (const Transaction::Condition& condition : transaction.conditions) {
    conditions.push_back(json::object{{"key", base64_encoded(condition.key)},
                                      {"target", "MOD"},
                                      {"result", "EQUAL"},
                                      {"mod_revision", number_text(condition.modified)}});
  }
  json::array steps;
  for (const Transaction::Put& put : transaction.puts) {
    const json::object fields = {{"key", base64_encoded(put.key)},
                                 {"value", base64_encoded(put.value)},
                                 {"lease", number_text(put.lease)}};
    steps.push_back(json::object{{"request_put", fields}});
  }
  for (const std::string& key : transaction.deletions) {
    const json::object fields = {{"key", base64_encoded(key)}};
    steps.push_back(json::object{{"request_delete_range", fields}});
  }
  const json::object read = {{"request_range", range_of(transaction.prefix)}};
  steps.push_back(read);
  json::array otherwise;
  otherwise.push_back(read);
  return post_of("/v3/kv/txn",
                 {{"compare", conditions}, {"success", steps}, {"failure", otherwise}});
}

/// Like Boost.JSON's accessors, the readers below throw when a reply has the wrong shape.
void require_shape(bool holds) {
  if (!holds) throw std::exception();
}

/// The gateway leaves out each field that is zero, false or empty.
std::int64_t number_in(const json::object& object, std::string_view name) {
  const json::value* field = object.if_contains(name);
  if (field == nullptr) return 0;
  if (field->is_int64()) return field->get_int64();
  const auto number = protocol::parse_number<std::int64_t>(field->as_string());
  require_shape(number.has_value());
  return *number;
}

bool flag_in(const json::object& object, std::string_view name) {
  return object.contains(name) && object.at(name).as_bool();
}

std::string_view text_in(const json::object& object, std::string_view name) {
  return object.contains(name) ? std::string_view(object.at(name).as_string()) : "";
}

std::string bytes_in(const json::object& object, std::string_view name) {
  const std::string_view text = text_in(object, name);
  require_shape(text.size() % 4 == 0);
  std::string bytes(text.size() / 4 * 3, '\0');
  EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                  reinterpret_cast<const unsigned char*>(text.data()),
                  static_cast<int>(text.size()));
  if (text.ends_with('=')) bytes.resize(bytes.size() - (text.ends_with("==") ? 2 : 1));
  // OpenSSL's decoder is lenient, so its result is checked by encoding it again.
  require_shape(base64_encoded(bytes) == text);
  return bytes;
}

std::vector<KeyValue> keys_in(const json::object& range, const std::string& prefix) {
  std::vector<KeyValue> keys;
  const json::array none;
  for (const json::value& entry : range.contains("kvs") ? range.at("kvs").as_array() : none) {
    const json::object& fields = entry.as_object();
    KeyValue found = {.key = bytes_in(fields, "key"),
                      .value = bytes_in(fields, "value"),
                      .modified = number_in(fields, "mod_revision"),
                      .lease = number_in(fields, "lease")};
    require_shape(found.key.starts_with(prefix) && found.modified > 0);
    require_shape(keys.empty() || keys.back().key < found.key);
    keys.push_back(std::move(found));
  }
  // A key that was lost on the way would pass for a deleted one.
  require_shape(std::cmp_equal(number_in(range, "count"), keys.size()));
  return keys;
}

Reply lease_in(const json::object& answer) {
  // This is etcd's own limit. In nanoseconds, it still fits in 64 bits.
  constexpr std::int64_t kMaxLeaseSeconds = 9'000'000'000;
  const std::int64_t seconds = number_in(answer, "TTL");
  require_shape(seconds <= kMaxLeaseSeconds);
  return {.lease = number_in(answer, "ID"), .seconds = std::max<std::int64_t>(seconds, 0)};
}

Reply reply_to(const GrantLease& /*grant*/, const json::object& answer) {
  Reply reply = lease_in(answer);
  require_shape(reply.lease != 0 && reply.seconds > 0);
  return reply;
}

Reply reply_to(const RenewLease& renewal, const json::object& answer) {
  Reply reply = lease_in(answer);
  require_shape(reply.lease == renewal.lease);
  return reply;
}

Reply reply_to(const RevokeLease& /*revocation*/, const json::object& /*answer*/) { return {}; }

Reply reply_to(const Read& read, const json::object& answer) {
  return {.keys = keys_in(answer, read.prefix)};
}

Reply reply_to(const Transaction& transaction, const json::object& answer) {
  const bool has_succeeded = flag_in(answer, "succeeded");
  const std::size_t changes =
      has_succeeded ? transaction.puts.size() + transaction.deletions.size() : 0;
  const json::array& responses = answer.at("responses").as_array();
  require_shape(responses.size() == changes + 1);
  return {.has_succeeded = has_succeeded,
          .keys = keys_in(responses.back().at("response_range").as_object(), transaction.prefix)};
}

bool is_visible(char letter) { return letter > ' ' && letter <= '~'; }

std::string cause_in(std::string_view message) {
  constexpr std::size_t kMaxCauseBytes = 120;
  constexpr std::string_view kSource = "etcdserver: ";
  if (message.starts_with(kSource)) message.remove_prefix(kSource.size());
  std::string cause(message.substr(0, kMaxCauseBytes));
  std::ranges::replace_if(
      cause, [](char letter) { return letter != ' ' && !is_visible(letter); }, '?');
  return cause;
}

/// The codes of gRPC that blame the request or the cluster's state, and not the member.
bool is_refusal_code(std::int64_t code) {
  constexpr std::int64_t kInvalidArgument = 3;
  constexpr std::int64_t kNotFound = 5;
  constexpr std::int64_t kPermissionDenied = 7;
  constexpr std::int64_t kOutOfRange = 11;
  return code == kInvalidArgument || code == kNotFound || code == kPermissionDenied ||
         code == kOutOfRange;
}

Result failure_in(const json::object& answer) {
  // A stream wraps its error in an object, where the code has another name before etcd 3.6.
  const json::value* wrapped = answer.if_contains("error");
  const json::object& error =
      wrapped != nullptr && wrapped->is_object() ? wrapped->get_object() : answer;
  const std::int64_t code = number_in(error, error.contains("code") ? "code" : "grpc_code");
  std::string cause = cause_in(text_in(error, "message"));
  require_shape(code != 0 && !cause.empty());
  if (cause == "no leader") return failure(Outcome::not_executed, "the member has no leader");
  if (cause == "user name is empty" || cause == "invalid auth token" ||
      cause == "revision of auth store is old") {
    return failure(Outcome::needs_login, std::move(cause));
  }
  return failure(is_refusal_code(code) ? Outcome::refused : Outcome::unknown, std::move(cause));
}

/// Calls `read` with the answer in `body`, unless that is an error or is not from etcd.
template <typename Reader>
Result decode_with(unsigned http_status, std::string_view body, const Reader& read) {
  try {
    // A stream has one message in each line. The first is the answer.
    const json::value document = json::parse(body.substr(0, body.find('\n')));
    const json::object& top = document.as_object();
    if (http_status != kHttpOk || top.contains("error")) return failure_in(top);
    const json::object& answer = top.contains("result") ? top.at("result").as_object() : top;
    require_shape(answer.at("header").is_object());
    return read(answer);
  } catch (const std::exception&) {
    if (http_status == kHttpOk) return failure(Outcome::unknown, "the reply is not etcd's");
    return failure(Outcome::unknown,
                   fmt::format("the reply is not etcd's (HTTP status {}); the URL must be a "
                               "client URL of etcd 3.4 or later",
                               http_status));
  }
}

}  // namespace

Result failure(Outcome outcome, std::string cause) {
  return {.outcome = outcome, .reply = {.error = std::move(cause)}};
}

HttpPost encode_request(const Request& request) {
  return std::visit([](const auto& kind) { return post_of(kind); }, request);
}

Result decode_reply(const Request& request, unsigned http_status, std::string_view body) {
  Result result = decode_with(http_status, body, [&](const json::object& answer) {
    return Result{
        .reply = std::visit([&](const auto& kind) { return reply_to(kind, answer); }, request)};
  });
  // The lease has ended, as was asked. This is what makes a revocation safe to repeat.
  if (std::holds_alternative<RevokeLease>(request) && result.reply.error == kLeaseNotFound) {
    return {};
  }
  return result;
}

HttpPost encode_login(const PlainLogin& login) {
  return post_of("/v3/auth/authenticate", {{"name", login.user}, {"password", login.password}});
}

Result decode_login(unsigned http_status, std::string_view body) {
  Result result = decode_with(http_status, body, [](const json::object& answer) {
    // The token goes into a header, which a line end would break up.
    const std::string_view token = text_in(answer, "token");
    require_shape(!token.empty() && std::ranges::all_of(token, is_visible));
    return Result{.token = std::string(token)};
  });
  if (result.reply.error == "authentication is not enabled") return {};
  if (result.reply.error.starts_with("authentication failed")) {
    return failure(Outcome::refused, "wrong user or password in --etcd-login");
  }
  return result;
}

}  // namespace stillcached::replication::etcd
