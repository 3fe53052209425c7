#include "server/config/credentials.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>

#include <cstdlib>
#include <map>
#include <set>
#include <string>
#include <utility>

#include <fmt/core.h>

#include "core/base/check.h"
#include "server/config/rights_file.h"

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

std::shared_ptr<Login> new_login(const PlainLogin& plain, const Rights& rights) {
  auto login = std::make_shared<Login>();
  login->user = plain.user;
  login->digest = digest_of(plain.user, plain.password);
  login->rights = rights;
  return login;
}

}  // namespace

Credentials::Credentials(const Options& options)
    : keeps_own_login_(options.replication.is_mentioned()),
      file_(options.auth_file),
      rights_file_(options.rights_file) {
  if (const auto& file = options.replication.login_file) {
    own_login_ = read_first_login(*file);
    own_file_ = std::filesystem::absolute(*file);
  }
  if (!options.requires_authentication()) return;
  const std::string_view sasl_file = environment("MEMCACHED_SASL_PWDB");
  if (!file_ && !sasl_file.empty()) file_ = sasl_file;
  read_logins();
  // An empty file is an error only at the start. On a reload, it is the way to remove the last
  // login.
  if (logins_.empty())
    throw UsageError(fmt::format("{} has no USER:PASSWORD line", file_->string()));
  // The paths must stay valid for reloads after a daemon has changed its working directory.
  if (file_) file_ = std::filesystem::absolute(*file_);
  if (rights_file_) rights_file_ = std::filesystem::absolute(*rights_file_);
}

bool Credentials::reload() {
  const std::optional<PlainLogin> own =
      own_file_ ? std::optional(read_first_login(*own_file_)) : std::nullopt;
  const bool has_file = file_ || rights_file_;
  if (has_file) read_logins();
  const std::scoped_lock lock(mutex_);
  if (own) own_login_ = own;
  return has_file || own;
}

std::vector<PlainLogin> Credentials::read_plain_logins() const {
  std::vector<PlainLogin> logins;
  const auto add = [&](std::string_view user, std::string_view password) {
    logins.push_back({std::string(user), std::string(password)});
  };
  if (file_) {
    for_each_login(*file_, add);
    return logins;
  }
  add(environment("MEMCACHED_USERNAME"), environment("MEMCACHED_PASSWORD"));
  if (logins.front().user.empty() || logins.front().password.empty()) {
    throw UsageError(
        "-S has no users; name a file of USER:PASSWORD lines in -Y or $MEMCACHED_SASL_PWDB");
  }
  return logins;
}

void Credentials::read_logins() {
  const std::vector<PlainLogin> plain_logins = read_plain_logins();
  std::optional<RightsFile> rights;
  if (rights_file_) {
    std::set<std::string> users;
    for (const PlainLogin& plain : plain_logins) users.insert(plain.user);
    rights.emplace(*rights_file_, users);
  }
  const bool chooses_own_login = keeps_own_login_ && !own_file_;
  std::optional<PlainLogin> first_admin;
  std::map<Digest, std::shared_ptr<Login>> logins;
  for (const PlainLogin& plain : plain_logins) {
    const auto login = new_login(plain, rights ? rights->rights_of(plain.user) : Rights::all());
    if (chooses_own_login && !first_admin && login->rights.is_admin()) first_admin = plain;
    logins.emplace(login->digest, login);
  }
  if (chooses_own_login && !first_admin && !logins.empty()) {
    throw UsageError(fmt::format(
        "{} makes no login an admin, which replication needs; add one, or give --replication-login",
        rights_file_->string()));
  }

  // Nothing below can find a fault, so the logins and their rights change together or not at all.
  const std::scoped_lock lock(mutex_);
  if (!own_file_) own_login_ = std::move(first_admin);
  warning_ = rights ? rights->warning() : std::nullopt;
  for (std::shared_ptr<Login>& old : std::exchange(logins_, {})) {
    const auto fresh = logins.find(old->digest);
    if (fresh != logins.end() && fresh->second->rights == old->rights) {
      fresh->second = old;
    } else {
      old->is_revoked = true;
    }
  }
  for (auto& [digest, login] : logins) logins_.push_back(std::move(login));
}

std::optional<std::string> Credentials::warning() const {
  const std::scoped_lock lock(mutex_);
  return warning_;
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
