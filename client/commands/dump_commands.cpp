/// The `dump` and `restore` commands.
#include "client/base/units.h"
#include "client/commands/command.h"
#include "client/commands/operands.h"
#include "client/dump/eviction_counter.h"
#include "client/dump/export_items.h"
#include "client/dump/import_items.h"
#include "client/terminal/progress_line.h"

namespace stillcached::client {
namespace {

/// Runs `work` with a progress bar, which is erased when this returns or throws.
template <typename Work>
TransferProgress with_progress(std::string_view activity, const Arguments& arguments, Work work) {
  ProgressLine line;
  const bool is_quiet = arguments.has("quiet");
  return work([&](const TransferProgress& progress) {
    if (is_quiet || !line.is_due()) return;
    if (!progress.expected) return line.draw("listing " + format_count(progress.seen, "key"));
    const double share = static_cast<double>(progress.seen) /
                         static_cast<double>(std::max<std::uint64_t>(*progress.expected, 1));
    line.draw(fmt::format("{} {}  {} of {}, {}", activity, format_bar(share),
                          format_number(progress.seen), format_count(*progress.expected, "item"),
                          format_bytes(progress.copied_bytes)));
  });
}

CommandResult report_summary(std::string_view verb, const TransferProgress& progress,
                             const Arguments& arguments) {
  std::string summary = fmt::format("{} {} ({})", verb, format_count(progress.copied, "item"),
                                    format_bytes(progress.copied_bytes));
  if (progress.expired > 0)
    summary += fmt::format("; {} no longer valid", format_number(progress.expired));
  if (progress.kept_existing > 0) {
    summary += fmt::format("; {} already there", format_number(progress.kept_existing));
  }
  if (progress.refused > 0) {
    throw std::runtime_error(fmt::format("{}; but {} refused, first {}", summary,
                                         format_number(progress.refused), progress.first_error));
  }
  if (!arguments.has("quiet")) print_message(summary);
  return {};
}

std::string dump_path(const Context& context, const Arguments& arguments) {
  std::string path = arguments.operands.empty() ? "-" : arguments.operands[0];
  // Treated as a file name, it would replace a file that the shell has opened for appending.
  if (path == "/dev/stdout") path = "-";
  if (path.empty() || (path == "-" && context.is_prompt))
    throw std::invalid_argument("name a file");
  return path;
}

CommandResult dump(Context& context, const Arguments& arguments) {
  std::optional<ReplacementFile> file;
  if (const std::string path = dump_path(context, arguments); path != "-") file.emplace(path);
  Output& output = file ? file->output() : context.output;
  if (output.is_terminal()) {
    throw std::invalid_argument("a dump is not for a terminal; name a file, or use a pipe");
  }
  const std::string prefix = arguments.value("prefix").value_or("");
  const TransferProgress progress = with_progress("dumping", arguments, [&](const auto& observe) {
    return export_items(context.remote, prefix, output, observe);
  });
  if (file && progress.refused > 0) {
    throw std::runtime_error(
        fmt::format("the file is not written, since it would lack {}, first {}; for the rest, dump "
                    "to standard output",
                    format_count(progress.refused, "key"), progress.first_error));
  }
  if (file) file->commit();
  if (progress.seen == 0) hint_if_star(prefix, "leave --prefix out");
  return report_summary("dumped", progress, arguments);
}

TransferProgress check_dump(DumpReader& reader, const TransferProgress::Observer& observe) {
  TransferProgress progress;
  progress.expected = reader.expected_items();
  while (const std::optional<Item> item = reader.next()) {
    progress.seen = ++progress.copied;
    progress.copied_bytes += item->key.size() + item->value.size();
    observe(progress);
  }
  return progress;
}

/// Warns even with --quiet. Evictions are not a failure, because a cache is allowed to evict and
/// other clients may have caused them.
void warn_about_evictions(EvictionCounter& evictions) {
  const std::uint64_t count = evictions.count();
  if (count == 0) return;
  print_message(fmt::format(
      "the server evicted {} during the restore, so it may not hold all of the dump; raise its -m "
      "and restore again",
      format_count(count, "item")));
}

CommandResult restore(Context& context, const Arguments& arguments) {
  InputFile input(dump_path(context, arguments));
  if (input.is_terminal()) throw std::invalid_argument("name a file, or pipe a dump in");
  const bool only_checks = arguments.has("check");
  // Connecting first reports a wrong address or password now, not after a `dump` at the other end
  // of the pipe has listed its keys.
  if (!only_checks) context.remote.session();
  DumpReader reader(input, input.name());
  if (only_checks) {
    const TransferProgress progress = with_progress(
        "checking", arguments, [&](const auto& observe) { return check_dump(reader, observe); });
    return report_summary("the dump is whole:", progress, arguments);
  }
  const StoreMode mode = arguments.has("keep-existing") ? StoreMode::add : StoreMode::set;
  EvictionCounter evictions(context.remote);
  TransferProgress progress;
  try {
    progress = with_progress("restoring", arguments, [&](const auto& observe) {
      return import_items(reader, context.remote, mode, observe);
    });
  } catch (const BadDump&) {
    warn_about_evictions(evictions);
    throw;
  }
  warn_about_evictions(evictions);
  return report_summary("restored", progress, arguments);
}

}  // namespace

std::vector<Command> dump_commands() {
  const Option quiet = {"quiet", "", "No progress bar, and no summary", 'q'};
  return {
      {"dump",
       "[FILE]",
       "Write every item to a file or standard output",
       dump,
       {{"prefix", "PREFIX", "Only the keys that start with this"}, quiet},
       "The file is replaced only by a whole dump. The keys wait in $TMPDIR meanwhile."},
      {"restore",
       "[FILE]",
       "Store the items of a dump, from a file or a pipe",
       restore,
       {{"keep-existing", "", "Leave the keys alone that the server has"},
        {"check", "", "Only read the dump; no server is needed"},
        quiet},
       "If the dump is cut or damaged, the items before that place are stored.\n"
       "It warns if the server has evicted items meanwhile."},
  };
}

}  // namespace stillcached::client
