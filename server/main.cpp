#include <sysexits.h>

#include <cstdio>
#include <exception>

#include "core/base/text.h"
#include "server/config/options.h"
#include "server/pool_tools.h"
#include "server/process.h"
#include "server/server.h"

int main(int argc, char** argv) {
  using namespace stillcached;
  reset_inherited_state();
  try {
    const std::vector<std::string> arguments(argv + 1, argv + argc);
    if (const auto tool = parse_tool_options(arguments)) return run_pool_tool(*tool);
    const auto parsed = parse_options(arguments);
    if (const auto* text = std::get_if<std::string>(&parsed)) {
      std::fputs(text->c_str(), stdout);
    } else {
      run_server(std::get<Options>(parsed));
    }
    return EX_OK;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "stillcached: %s\n", printable(error.what()).c_str());
    return dynamic_cast<const UsageError*>(&error) != nullptr ? EX_USAGE : EX_OSERR;
  }
}
