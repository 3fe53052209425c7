#include <fcntl.h>

#include <clocale>
#include <csignal>
#include <cstdio>
#include <exception>
#include <string>
#include <utility>
#include <vector>

#include "client/commands/commands.h"
#include "client/commands/connection_options.h"
#include "client/commands/prompt.h"

namespace stillcached::client {
namespace {

std::vector<Option> general_options() {
  std::vector<Option> options = connection_options();
  options.push_back({"help", "", "Print this, or tell more of a command", 'h'});
  return options;
}

std::string general_help(std::span<const Option> options) {
  return "usage: stillcache [OPTION...] [COMMAND]\n\n"
         "A client for stillcached and memcached. Without a command, it is a prompt.\n\n"
         "Commands:\n" +
         list_commands(false) + "\nOptions:\n" + describe_options(options) +
         "\n$STILLCACHE_SERVER and $STILLCACHE_USER stand in for --server and --user.\n"
         "Exit status: 0 done, 1 failed, 2 a miss, 64 wrong usage, 65 a bad dump.\n";
}

ExitStatus run_command(std::span<const std::string> words, Arguments& arguments, Output& output) {
  const Command& command = find_command(words[0]);
  parse_command(command, words.subspan(1), general_options(), arguments);
  if (arguments.has("help")) {
    output.write("usage: stillcache [OPTION...] " + describe_command(command));
    return ExitStatus::ok;
  }
  Remote remote([&] { return endpoint_from(arguments); });
  Context context = {remote, output};
  const CommandResult result = command.run(context, arguments);
  if (result.status == ExitStatus::miss && isatty(STDERR_FILENO) == 1)
    print_message(result.message);
  return result.status;
}

ExitStatus run_command_line(std::span<const std::string> all_words, Output& output) {
  std::vector<Option> options = general_options();
  options.push_back({"version", "", "Print the version", 'V'});
  Arguments arguments;
  arguments.parse(all_words, options, /*stops_at_operand=*/true);
  std::vector<std::string> words = std::exchange(arguments.operands, {});
  if (!words.empty() && words[0] == "help") {
    words.erase(words.begin());
    arguments.parse(std::vector<std::string>{"--help"}, options);
  }

  if (arguments.has("version")) {
    output.write("stillcache " STILLCACHED_VERSION "\n");
  } else if (!words.empty()) {
    return run_command(words, arguments, output);
  } else if (arguments.has("help")) {
    output.write(general_help(options));
  } else {
    Remote remote([endpoint = endpoint_from(arguments)] { return endpoint; });
    return run_prompt(remote, output);
  }
  return ExitStatus::ok;
}

/// Opens /dev/null in place of any standard stream that is closed. Otherwise a socket or a dump
/// file would get that descriptor, and receive output meant for the user. Each is opened in the
/// wrong direction, so that using it still fails.
void occupy_closed_standard_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) < 0) open("/dev/null", stream == STDIN_FILENO ? O_WRONLY : O_RDONLY);
  }
}

}  // namespace
}  // namespace stillcached::client

int main(int argc, char** argv) {
  using namespace stillcached::client;
  occupy_closed_standard_streams();
  std::setlocale(LC_CTYPE, "");
  // OpenSSL writes to its socket without MSG_NOSIGNAL.
  std::signal(SIGPIPE, SIG_IGN);
  try {
    Output output(STDOUT_FILENO, "standard output");
    const ExitStatus status =
        run_command_line(std::vector<std::string>(argv + 1, argv + argc), output);
    output.flush();
    return static_cast<int>(status);
  } catch (const Interrupted& interrupted) {
    std::signal(interrupted.signal, SIG_DFL);
    std::raise(interrupted.signal);
    return static_cast<int>(ExitStatus::failure);
  } catch (const std::exception& error) {
    return static_cast<int>(report_failure(error));
  }
}
