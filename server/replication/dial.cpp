#include "server/replication/dial.h"

#include <netdb.h>

#include <atomic>
#include <chrono>
#include <future>
#include <memory>
#include <system_error>
#include <thread>

#include <fmt/core.h>

#include "core/base/text.h"
#include "protocol/binary/packet.h"
#include "protocol/replication/frames.h"
#include "protocol/writer.h"
#include "server/net/sockets.h"

namespace stillcached::replication {
namespace {

using protocol::binary::Opcode;
using protocol::replication::kStreamVersion;
using protocol::replication::StreamError;
using Addresses = std::unique_ptr<addrinfo, void (*)(addrinfo*)>;

constexpr std::chrono::seconds kStepTimeout{2};
constexpr std::chrono::seconds kLookupTimeout{10};
constexpr std::size_t kMostReplyBytes = 1024;

constexpr const char* kNotOurs =
    "it does not know the command `replicate`: it is memcached, or an older stillcached";
constexpr const char* kNeedsLogin = "it requires a login; give --replication-login FILE";
constexpr const char* kWrongLogin = "it has refused the login; see --replication-login";
constexpr const char* kNotAdmin = "the login is not an admin there; see --replication-login";

/// Limits how long one step of dialling takes.
class Deadline {
 public:
  Deadline(Channel& channel, std::chrono::seconds timeout, const char* failure)
      : channel_(channel), end_(std::chrono::steady_clock::now() + timeout), failure_(failure) {}

  /// Like Channel::sleep, but for a short time. Throws once the time is over.
  bool sleep(bool wants_to_read, bool wants_to_write) const {
    if (channel_.is_cancelled() || std::chrono::steady_clock::now() >= end_)
      throw StreamError(failure_);
    return channel_.sleep(wants_to_read, wants_to_write, std::chrono::milliseconds(5));
  }

 private:
  Channel& channel_;
  const std::chrono::steady_clock::time_point end_;
  const char* const failure_;
};

Addresses look_up(const ListenAddress& peer, int flags) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  hints.ai_flags = AI_NUMERICSERV | flags;
  addrinfo* found = nullptr;
  const int error =
      getaddrinfo(peer.host.c_str(), std::to_string(*peer.port).c_str(), &hints, &found);
  if (error != 0 && (flags & AI_NUMERICHOST) == 0)
    throw StreamError(fmt::format("its name cannot be resolved ({})", gai_strerror(error)));
  return {found, freeaddrinfo};
}

/// A lookup cannot be interrupted, so it gets a thread that nobody has to wait for.
Addresses resolve(Channel& channel, const ListenAddress& peer) {
  constexpr int kMostLookups = 4;
  constexpr const char* kHangs = "the lookup of its name hangs";
  static std::atomic<int> lookups{0};
  if (Addresses numeric = look_up(peer, AI_NUMERICHOST)) return numeric;
  if (lookups >= kMostLookups) throw StreamError(kHangs);
  std::packaged_task<Addresses()> task([peer] { return look_up(peer, 0); });
  std::future<Addresses> result = task.get_future();
  std::thread([task = std::move(task)]() mutable {
    ++lookups;
    task();
    --lookups;
  }).detach();
  const Deadline deadline(channel, kLookupTimeout, kHangs);
  while (result.wait_for(std::chrono::seconds(0)) != std::future_status::ready)
    deadline.sleep(false, false);
  return result.get();
}

void connect_to(Channel& channel, const addrinfo& address) {
  channel.open(
      {FileDescriptor(socket(address.ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)),
       {},
       {}});
  const int descriptor = channel.connection().socket.get();
  int error =
      descriptor < 0 || connect(descriptor, address.ai_addr, address.ai_addrlen) != 0 ? errno : 0;
  if (error == EINPROGRESS) {
    for (const Deadline deadline(channel, kStepTimeout, "it does not answer");
         !deadline.sleep(false, true);) {
    }
    socklen_t bytes = sizeof(error);
    getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &error, &bytes);
  }
  if (error != 0)
    throw StreamError(
        fmt::format("it cannot be reached ({})", std::generic_category().message(error)));
  set_tcp_options(descriptor);
}

void connect_to_any(Channel& channel, const addrinfo* address) {
  for (; address->ai_next != nullptr; address = address->ai_next) {
    try {
      return connect_to(channel, *address);
    } catch (const StreamError&) {
      if (channel.is_cancelled()) throw;
    }
  }
  connect_to(channel, *address);
}

/// Sends a request, and returns all that has come once `is_whole` accepts it. The peer sends
/// nothing else until it gets the next request or frame.
template <typename IsWhole>
std::string exchange(Channel& channel, std::string_view request, IsWhole is_whole) {
  const Deadline deadline(channel, kStepTimeout, "it does not answer");
  protocol::ByteBuffer output;
  protocol::ByteBuffer input;
  output.append(request);
  for (channel.write(output); !output.empty(); channel.write(output)) deadline.sleep(false, true);
  while (!is_whole(input.bytes())) {
    if (input.size() > kMostReplyBytes) throw StreamError("it does not speak memcached's protocol");
    if (!channel.read(input)) deadline.sleep(true, false);
  }
  return std::string(input.bytes());
}

[[noreturn]] void throw_refusal(std::string_view text) {
  throw StreamError(fmt::format("it says: {}", printable(text.substr(0, 200))));
}

void greet_in_text(Channel& channel, const Credentials& credentials) {
  const auto ask = [&](const std::string& request) {
    const std::string reply = exchange(channel, request, [](std::string_view bytes) {
      return bytes.find('\n') != std::string_view::npos;
    });
    return reply.substr(0, reply.find_first_of("\r\n"));
  };
  const std::string command = fmt::format("replicate {}\r\n", kStreamVersion);
  // The login is a `set`, and a peer that requires none would store it. So it is sent only if
  // asked.
  std::string reply = ask(command);
  if (reply.starts_with("CLIENT_ERROR unauthenticated")) {
    const std::optional<PlainLogin> login = credentials.own_login();
    if (!login) throw StreamError(kNeedsLogin);
    const std::string words = login->user + " " + login->password;
    if (ask(fmt::format("set login 0 0 {}\r\n{}\r\n", words.size(), words)) != "STORED")
      throw StreamError(kWrongLogin);
    reply = ask(command);
  }
  if (reply == "CLIENT_ERROR permission denied") throw StreamError(kNotAdmin);
  if (reply == "ERROR") throw StreamError(kNotOurs);
  if (reply != "OK") throw_refusal(reply);
}

/// Returns the status of the reply, and its body.
std::pair<std::uint16_t, std::string> ask_in_binary(Channel& channel, Opcode opcode,
                                                    std::string_view extras, std::string_view key,
                                                    std::string_view value) {
  using namespace protocol::binary;
  protocol::ByteBuffer request;
  const std::size_t body_bytes = extras.size() + key.size() + value.size();
  {
    protocol::Writer writer(request, kHeaderBytes + body_bytes);
    writer << std::string_view(&kRequestMagic, 1);
    writer.big_endian(static_cast<std::uint8_t>(opcode))
        .big_endian(static_cast<std::uint16_t>(key.size()));
    writer.big_endian(static_cast<std::uint32_t>(extras.size() << 24));
    writer.big_endian(static_cast<std::uint32_t>(body_bytes));
    writer.big_endian(std::uint32_t{0}).big_endian(std::uint64_t{0}) << extras << key << value;
  }
  const std::string reply = exchange(channel, request.bytes(), [](std::string_view bytes) {
    if (!bytes.empty() && bytes.front() != kResponseMagic)
      throw StreamError("it does not speak the binary protocol, as this node does");
    return bytes.size() >= kHeaderBytes &&
           bytes.size() >= kHeaderBytes + Header(bytes).body_bytes();
  });
  return {Header(reply).status(), reply.substr(kHeaderBytes)};
}

void greet_in_binary(Channel& channel, const Credentials& credentials) {
  constexpr std::uint16_t kUnauthenticated = 0x20;
  constexpr std::uint16_t kUnknownCommand = 0x81;
  static_assert(kStreamVersion < 128);
  const std::string version = {0, 0, 0, static_cast<char>(kStreamVersion)};
  auto [status, text] = ask_in_binary(channel, Opcode::replicate, version, "", "");
  if (status == kUnauthenticated) {
    const std::optional<PlainLogin> login = credentials.own_login();
    if (!login) throw StreamError(kNeedsLogin);
    const std::string message = '\0' + login->user + '\0' + login->password;
    if (ask_in_binary(channel, Opcode::sasl_auth, "", "PLAIN", message).first != 0)
      throw StreamError(kWrongLogin);
    std::tie(status, text) = ask_in_binary(channel, Opcode::replicate, version, "", "");
    // A denial has the same status as a missing login.
    if (status == kUnauthenticated) throw StreamError(kNotAdmin);
  }
  if (status == kUnknownCommand) throw StreamError(kNotOurs);
  if (status != 0) throw_refusal(text);
}

}  // namespace

void dial(Channel& channel, const std::string& address, const DialSettings& settings) {
  try {
    const ListenAddress peer = parse_peer_address("a peer's address", address);
    connect_to_any(channel, resolve(channel, peer).get());
    NewConnection& connection = channel.connection();
    connection.transport = settings.tls != nullptr
                               ? settings.tls->wrap_outgoing(connection.socket.get(), peer.host)
                               : std::make_unique<StreamTransport>(connection.socket.get());
    if (!connection.transport) throw StreamError("TLS cannot be set up");
    (settings.uses_binary ? greet_in_binary : greet_in_text)(channel, settings.credentials);
  } catch (const UsageError& error) {
    throw StreamError(error.what());
  }
}

}  // namespace stillcached::replication
