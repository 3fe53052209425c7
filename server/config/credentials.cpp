#include "server/config/credentials.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>

#include <cstdlib>
#include <map>
#include <string>
#include <utility>

#include <fmt/core.h>

#include "core/base/check.h"

namespace stillcached {
namespace {

std::string_view environment(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

using Digest = decltype(Login::digest);

Digest digest_of(std::string_view user, std::string_view password) {
  // Including the name's length keeps the boundary between name and password unambiguous.
  const std::string login = fmt::format("{}:{}{}", user.size(), user, password);
  Digest digest{};
  CHECK(EVP_Digest(login.data(), login.size(), digest.data(), nullptr, EVP_sha256(), nullptr) == 1);
  return digest;
}

std::shared_ptr<Login> new_login(std::string_view user, std::string_view password) {
  auto login = std::make_shared<Login>();
  login->user = user;
  login->digest = digest_of(user, password);
  return login;
}

}  // namespace

Credentials::Credentials(const Options& options)
    : keeps_own_login_(options.replication.is_mentioned()), file_(options.auth_file) {
  if (const auto& file = options.replication.login_file) {
    own_login_ = read_first_login(*file);
    own_file_ = std::filesystem::absolute(*file);
  }
  if (!options.requires_authentication()) return;
  const std::string_view sasl_file = environment("MEMCACHED_SASL_PWDB");
  if (!file_ && !sasl_file.empty()) file_ = sasl_file;
  if (read_logins()) {
    // An empty file is an error only at the start. On a reload, it is the way to remove the last
    // login.
    if (logins_.empty())
      throw UsageError(fmt::format("{} has no USER:PASSWORD line", file_->string()));
    // The path must stay valid for reloads after a daemon has changed its working directory.
    file_ = std::filesystem::absolute(*file_);
    return;
  }
  const std::string_view user = environment("MEMCACHED_USERNAME");
  const std::string_view password = environment("MEMCACHED_PASSWORD");
  if (user.empty() || password.empty()) {
    throw UsageError(
        "-S has no users; name a file of USER:PASSWORD lines in -Y or $MEMCACHED_SASL_PWDB");
  }
  logins_.push_back(new_login(user, password));
  if (keeps_own_login_ && !own_file_) own_login_ = {std::string(user), std::string(password)};
}

bool Credentials::reload() {
  const std::optional<PlainLogin> own =
      own_file_ ? std::optional(read_first_login(*own_file_)) : std::nullopt;
  const bool has_read = read_logins();
  const std::scoped_lock lock(mutex_);
  if (own) own_login_ = own;
  return has_read || own;
}

bool Credentials::read_logins() {
  if (!file_) return false;
  std::map<Digest, std::shared_ptr<Login>> logins;
  std::optional<PlainLogin> first;
  for_each_login(*file_, [&](std::string_view user, std::string_view password) {
    if (keeps_own_login_ && !first) first = {std::string(user), std::string(password)};
    const std::shared_ptr<Login> login = new_login(user, password);
    logins.emplace(login->digest, login);
  });
  const std::scoped_lock lock(mutex_);
  if (!own_file_) own_login_ = std::move(first);
  for (std::shared_ptr<Login>& old : std::exchange(logins_, {})) {
    if (logins.contains(old->digest)) {
      logins[old->digest] = old;
    } else {
      old->is_revoked = true;
    }
  }
  for (auto& [digest, login] : logins) logins_.push_back(std::move(login));
  return true;
}

std::optional<PlainLogin> Credentials::own_login() const {
  const std::scoped_lock lock(mutex_);
  return own_login_;
}

std::shared_ptr<const Login> Credentials::find(std::string_view user,
                                               std::string_view password) const {
  const Digest offered = digest_of(user, password);
  const std::scoped_lock lock(mutex_);
  std::shared_ptr<const Login> found;
  for (const std::shared_ptr<Login>& login : logins_) {
    if (CRYPTO_memcmp(login->digest.data(), offered.data(), offered.size()) == 0) found = login;
  }
  return found;
}

}  // namespace stillcached
