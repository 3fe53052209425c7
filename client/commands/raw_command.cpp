/// The `raw` command.
#include "client/base/units.h"
#include "client/commands/command.h"
#include "client/commands/operands.h"
#include "client/session/raw_request.h"

namespace stillcached::client {
namespace {

std::string data_block_for(const RawRequest& request, const Context& context,
                           const Arguments& arguments) {
  const bool is_given = arguments.has("data") || arguments.has("file");
  if (!request.data_bytes()) {
    if (is_given) throw std::invalid_argument("this request takes no data block");
    return "";
  }
  if (!is_given && context.is_prompt)
    throw std::invalid_argument("give the data block with --data or --file");
  std::string data = value_to_store(context, arguments, arguments.value("data"));
  if (data.size() == *request.data_bytes()) return data;
  throw std::invalid_argument(fmt::format("the request announces {}, but the data block has {}",
                                          format_count(*request.data_bytes(), "byte"),
                                          format_number(data.size())));
}

CommandResult send_raw(Context& context, const Arguments& arguments) {
  std::string line;
  for (const std::string& word : arguments.operands) line += " " + word;
  const RawRequest request(std::move(line));
  const std::string data = data_block_for(request, context, arguments);
  Output& output = context.output;
  const bool is_text = context.is_prompt || output.is_terminal();
  bool has_reply = false;
  request.run(context.remote.session(), data, [&](std::string_view part, std::string_view end) {
    has_reply = true;
    is_text ? output.write(as_text(part)) : output.write(part);
    output.write(is_text ? "\n" : end);
    if (request.is_endless()) output.flush();
  });
  return {has_reply ? "" : "no reply"};
}

}  // namespace

Command raw_command() {
  return {"raw",
          "WORD...",
          "Send a line of the text protocol; print the reply",
          send_raw,
          {{"data", "VALUE", "The data block of a set, ms or the like", 'd'},
           {"file", "FILE", "Take that block from here (default: standard input)", 'f'}},
          "A file or a pipe gets the reply's bytes. A terminal gets lines of text, in\n"
          "quotes if they are anything else. An error reply is a failure; a miss is not.\n"
          "watch goes on until Ctrl-C."};
}

}  // namespace stillcached::client
