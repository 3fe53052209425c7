#include "server/config/etcd_options.h"

#include <gtest/gtest.h>

#include "server/config/usage_error.h"

namespace stillcached {
namespace {

/// The URLs in their full form, or else the message of the error.
std::string parsed_urls(std::string_view list) {
  try {
    std::string urls;
    for (const EtcdEndpoint& endpoint : parse_etcd_urls(list)) urls += endpoint.url() + " ";
    return urls;
  } catch (const UsageError& error) {
    return error.what();
  }
}

TEST(EtcdUrls, WhatIsLeftOutIsFilledIn) {
  EXPECT_EQ(parsed_urls("http://a:1,https://b.example:2"), "http://a:1 https://b.example:2 ");
  EXPECT_EQ(parsed_urls(" HTTPS://a/ ,\tb:7/,c_1,\r\n"),
            "https://a:2379 http://b:7 http://c_1:2379 ");
  EXPECT_EQ(parsed_urls("a,http://a:2379/"), "http://a:2379 ");
}

TEST(EtcdUrls, AnIpv6AddressMayHaveBrackets) {
  EXPECT_EQ(parsed_urls("https://[::1]:7,[::2],::3,[fe80::1%eth0]:8"),
            "https://[::1]:7 http://[::2]:2379 http://[::3]:2379 http://[fe80::1%eth0]:8 ");
  EXPECT_EQ(parse_etcd_urls("[::1]:7").at(0).host, "::1");
}

TEST(EtcdUrls, AnErrorNamesTheFaultAndQuotesNoPassword) {
  const std::vector<std::pair<std::string_view, std::string_view>> cases = {
      {"", "takes a URL"},
      {" , ", "takes a URL"},
      {"a,unix://secret", "URL 2 of --etcd has an unknown scheme"},
      {"http://a http://b", "has a blank"},
      {"http://a/v3?password=secret", "has a path"},
      {"a:0", "has a port"},
      {"a:65536", "has a port"},
      {"a:", "has a port"},
      {"root:secret", "has a port"},
      {"http://", "no valid host"},
      {":2379", "no valid host"},
      {"[a]:1", "no valid host"},
      {"[::1:2379", "no valid host"},
      {"a\r\nb", "no valid host"},
      {"http://root:secret@a", "--etcd-login"},
      {"http://root:secret,more@a", "--etcd-login"}};
  for (const auto& [list, fault] : cases) {
    const std::string message = parsed_urls(list);
    EXPECT_NE(message.find(fault), std::string::npos) << list << ": " << message;
    EXPECT_EQ(message.find("secret"), std::string::npos) << message;
  }
}

}  // namespace
}  // namespace stillcached
