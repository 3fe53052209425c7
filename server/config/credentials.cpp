#include "server/config/credentials.h"

#include <openssl/asn1.h>
#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/evp.h>

#include <cstdlib>
#include <map>
#include <string>
#include <utility>

#include <fmt/core.h>

#include "core/base/check.h"
#include "server/config/text_file.h"
#include "server/config/values.h"

namespace stillcached {
namespace {

std::string_view environment(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

bool is_utf8(std::string_view text) {
  const int type =
      ASN1_mbstring_copy(nullptr, reinterpret_cast<const unsigned char*>(text.data()),
                         static_cast<int>(text.size()), MBSTRING_UTF8, B_ASN1_UTF8STRING);
  ERR_clear_error();
  return type > 0;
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

Credentials::Credentials(const Options& options) : file_(options.auth_file) {
  if (!options.requires_authentication()) return;
  const std::string_view sasl_file = environment("MEMCACHED_SASL_PWDB");
  if (!file_ && !sasl_file.empty()) file_ = sasl_file;
  if (reload()) {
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
}

bool Credentials::reload() {
  if (!file_) return false;
  std::map<Digest, std::shared_ptr<Login>> logins;
  for_each_line(*file_, [&](std::string_view line) {
    const std::size_t colon = line.find(':');
    const std::string_view user = line.substr(0, colon);
    const std::string_view password = line.substr(std::min(user.size() + 1, line.size()));
    if (user.empty() || password.empty()) throw UsageError("it is not USER:PASSWORD");
    if (!is_utf8(line)) throw UsageError("it is not UTF-8, which is what clients send");
    // There is no telling whether such a blank is intended, and a wrong guess would lock the user
    // out.
    if (user.find_first_of(" \t") != std::string_view::npos || trimmed(password) != password) {
      throw UsageError("there is a blank in the user's name, or at an end of the password");
    }
    const std::shared_ptr<Login> login = new_login(user, password);
    logins.emplace(login->digest, login);
  });
  const std::scoped_lock lock(mutex_);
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
