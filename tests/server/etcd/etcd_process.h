#pragma once

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <fmt/core.h>

#include "tests/server/etcd/loopback.h"

namespace stillcached::replication::etcd {

/// A folder in memory, which is removed with this object.
class ScratchFolder {
 public:
  ScratchFolder() { CHECK(mkdtemp(path_.data()) != nullptr); }
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder() { std::filesystem::remove_all(path_); }

  std::string path(const std::string& name) const { return path_ + "/" + name; }

  std::string write(const std::string& name, const std::string& text) const {
    std::ofstream(path(name)) << text;
    return path(name);
  }

 private:
  std::string path_ = "/dev/shm/stillcached-test-XXXXXX";
};

/// Starts a program that dies with the test. What it prints is shown if the test fails.
inline pid_t start_program(std::vector<std::string> words) {
  std::vector<char*> arguments;
  arguments.reserve(words.size() + 1);
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  const pid_t parent = getpid();
  const pid_t pid = fork();
  CHECK(pid >= 0);
  if (pid > 0) return pid;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() == parent) execvp(arguments[0], arguments.data());
  _exit(127);
}

/// Writes NAME.pem and NAME.key: a certificate for 127.0.0.1 that is its own authority.
inline std::string make_certificate(const ScratchFolder& folder, const std::string& name) {
  const pid_t pid = start_program({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                                   "ec_paramgen_curve:P-256", "-noenc", "-subj", "/CN=" + name,
                                   "-addext", "subjectAltName=IP:127.0.0.1", "-keyout",
                                   folder.path(name + ".key"), "-out", folder.path(name + ".pem")});
  int status = -1;
  CHECK(waitpid(pid, &status, 0) == pid && status == 0);
  return folder.path(name + ".pem");
}

/// One member of a real etcd cluster.
class EtcdProcess {
 public:
  EtcdProcess() = default;
  EtcdProcess(const EtcdProcess&) = delete;
  EtcdProcess& operator=(const EtcdProcess&) = delete;
  ~EtcdProcess() { kill(); }

  EtcdEndpoint endpoint() const { return client_port_.endpoint(uses_tls_); }
  EtcdEndpoint peer_endpoint() const { return peer_port_.endpoint(); }

  /// This member's part of --initial-cluster.
  std::string listing() const { return name() + "=" + peer_endpoint().url(); }

  /// Returns the file of the certificate. Call this before `start`.
  std::string use_tls() {
    uses_tls_ = true;
    return make_certificate(folder_, "etcd");
  }

  /// Returns at once. After a kill, the member comes back with its data.
  void start(const std::string& cluster) {
    std::vector<std::string> words = {"etcd",
                                      "--name=" + name(),
                                      "--data-dir=" + folder_.path("data"),
                                      "--listen-client-urls=" + endpoint().url(),
                                      "--advertise-client-urls=" + endpoint().url(),
                                      "--listen-peer-urls=" + peer_endpoint().url(),
                                      "--initial-advertise-peer-urls=" + peer_endpoint().url(),
                                      "--initial-cluster=" + cluster,
                                      "--heartbeat-interval=20",
                                      "--election-timeout=200",
                                      "--bcrypt-cost=4",
                                      "--logger=zap",
                                      "--log-level=error"};
    if (uses_tls_) {
      words.push_back("--cert-file=" + folder_.path("etcd.pem"));
      words.push_back("--key-file=" + folder_.path("etcd.key"));
    }
    pid_ = start_program(words);
  }

  void kill() {
    if (pid_ == 0) return;
    ::kill(pid_, SIGKILL);
    waitpid(std::exchange(pid_, 0), nullptr, 0);
  }

  void pause() const {
    ::kill(pid_, SIGSTOP);
    waitpid(pid_, nullptr, WUNTRACED);
  }

  /// Makes a request that the client under test does not know. Returns whether it succeeded.
  bool administer(std::string_view path, std::string_view body) const {
    const FileDescriptor connection = client_port_.connect();
    const std::string request =
        fmt::format("POST /v3/{} HTTP/1.1\r\nHost: etcd\r\nContent-Length: {}\r\n\r\n{}", path,
                    body.size(), body);
    send(connection.get(), request.data(), request.size(), MSG_NOSIGNAL);
    std::array<char, 12> start{};
    recv(connection.get(), start.data(), start.size(), MSG_WAITALL);
    return std::string_view(start.data(), start.size()) == "HTTP/1.1 200";
  }

 private:
  std::string name() const { return fmt::format("member{}", peer_endpoint().port); }

  ScratchFolder folder_;
  ReservedPort client_port_;
  ReservedPort peer_port_;
  bool uses_tls_ = false;
  pid_t pid_ = 0;
};

}  // namespace stillcached::replication::etcd
