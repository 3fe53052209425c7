#include "server/commands/pipeline.h"

#include "server/commands/login.h"

namespace stillcached {
namespace {

using Need = Conversation::Need;

/// Closes a conversation that has not logged in, once its incomplete request is too long to be a
/// login.
void limit_input_before_login(Conversation& conversation) {
  if (conversation.need != Need::input ||
      conversation.input.size() + conversation.missing_bytes <= kMaxLoginBytes) {
    return;
  }
  conversation.refuse(protocol::Fault::none, protocol::Outcome::unauthenticated);
}

Need need_after(RequestStatus unfinished, const Conversation& conversation) {
  if (conversation.promotion) return Need::promotion;
  if (unfinished == RequestStatus::must_read) return Need::pages;
  return unfinished == RequestStatus::must_wait ? Need::space : Need::turn;
}

}  // namespace

void Pipeline::run_batch(std::span<Conversation* const> conversations) {
  output_bytes_ = 0;
  {
    Batch batch(session_);
    if (gate_ != nullptr) commands_.set_access(gate_->begin_batch(batch));
    commands_.observer().begin_batch(batch);
    holds_replies_ = batch.holds_replies() || commands_.access().tenure != 0;
    for (Conversation* conversation : conversations) parse_requests(batch, *conversation);
    // Two windows are left: the one that is prefetched, and the one that was parsed last.
    advance(batch);
    advance(batch);
    if (!zero_copy_values_.empty()) {
      batch.await_durability();
      zero_copy_values_.send_or_copy();
    }
  }
  if (commands_.access().tenure != 0) gate_->end_batch();
  for (Conversation* conversation : conversations) {
    conversation->input.consume(conversation->parsed_bytes);
    // What is left of them was for keys that have changed since.
    if (conversation->need == Need::input) conversation->pending.tier_reads_ahead.clear();
    if (!conversation->is_admitted) limit_input_before_login(*conversation);
  }
}

void Pipeline::abandon(Conversation& conversation) {
  conversation.pending.leave_tier_budget();
  if (conversation.pending.staged) Batch(session_).end_request(conversation.pending);
}

/// Parses the conversation's requests until its input or its share of the turn ends. Each window
/// that fills up advances the pipeline, so earlier requests are executed meanwhile.
[[gnu::flatten]] void Pipeline::parse_requests(Batch& batch, Conversation& conversation) {
  conversation.parsed_bytes = 0;
  conversation.work_bytes = 0;
  conversation.is_halted = false;
  conversation.need = Need::turn;
  if (output_bytes_ >= kOutputBytesPerBatch) return;
  const std::string_view input = conversation.input.bytes();
  std::size_t commands = 0;
  for (std::size_t count = 0; count < kRequestsPerTurn && !conversation.is_halted; ++count) {
    if (commands == commands_per_turn_ && conversation.parsed_bytes < input.size()) return;
    Window& window = *parsing_;
    Slot& slot = window.slots[window.size];
    slot.conversation = &conversation;
    slot.parser_before = conversation.parser;
    slot.parsed_bytes_before = conversation.parsed_bytes;
    const protocol::Parsed parsed = conversation.parser.parse(
        input.substr(conversation.parsed_bytes), slot.request, window.key_buffers[window.size]);
    conversation.parsed_bytes += parsed.consumed_bytes;
    if (!parsed.has_request) {
      conversation.need = Need::input;
      conversation.missing_bytes = parsed.missing_bytes;
      return;
    }
    const protocol::Request& request = slot.request;
    if (count == 0) name_for_slow_log(slot, /*must_wait=*/false);
    if (!request.has_more_keys) ++commands;
    slot.key = request.has_key() ? batch.prepare(request.key) : Key();
    window.hashes[window.size] = slot.key.hash;
    if (request.command == protocol::Command::store) batch.prefetch_lock(slot.key);
    if (++window.size == kWindowRequests) advance(batch);
  }
}

/// Prefetches for the window that was just parsed, and executes the window before it. That older
/// window is then empty, and the next requests are parsed into it.
[[gnu::flatten, gnu::noinline]] void Pipeline::advance(Batch& batch) {
  const std::span<const Hash> hashes(parsing_->hashes.data(), parsing_->size);
  batch.prefetch_buckets(hashes);
  std::swap(parsing_, waiting_);
  execute_window(batch, *parsing_);
  batch.find_candidates(hashes, waiting_->candidates);
}

/// Executes the window's requests in order, and empties it.
void Pipeline::execute_window(Batch& batch, Window& window) {
  const auto slots = std::span<const Slot>(window.slots).first(std::exchange(window.size, 0));
  // A request that is not answered from its candidate takes effect later than the candidates were
  // found, so the rest of them are too old.
  bool has_candidates = true;
  for (std::size_t next = 0; next < slots.size();) {
    const Slot& slot = slots[next];
    if (PlainGets::is_plain(slot.request)) {
      const Reference* candidates = has_candidates ? &window.candidates[next] : nullptr;
      const std::size_t answered = answer_plain_gets(batch, slots.subspan(next), candidates);
      next += answered;
      if (answered > 0) continue;
    }
    if (!slot.conversation->is_halted) execute(batch, slot);
    has_candidates = false;
    ++next;
  }
}

bool Pipeline::may_run(const Conversation& conversation) const {
  return !conversation.is_halted && conversation.output.size() < kOutputBytesPerTurn &&
         output_bytes_ < kOutputBytesPerBatch &&
         conversation.work_bytes < Conversation::kWorkBytesPerTurn;
}

/// Answers the first slots, as long as they are plain gets of one conversation, and returns how
/// many. Without `candidates`, it finds each itself. It is marked as hot because GCC gives each of
/// the many checks even odds, and would then optimise what follows them for size.
[[gnu::flatten, gnu::hot, gnu::noinline]] std::size_t Pipeline::answer_plain_gets(
    Batch& batch, std::span<const Slot> slots, const Reference* candidates) {
  Conversation& conversation = *slots.front().conversation;
  if (!may_run(conversation) || !commands_.allows_plain_gets(batch, conversation)) return 0;
  const std::size_t bytes_before = conversation.output.size();
  const std::size_t most_bytes =
      std::min(kOutputBytesPerTurn, bytes_before + kOutputBytesPerBatch - output_bytes_);
  std::size_t answered = 0;
  for (const Slot& slot : slots) {
    if (slot.conversation != &conversation || !PlainGets::is_plain(slot.request)) break;
    const Reference candidate =
        candidates != nullptr ? candidates[answered] : batch.find_candidate(slot.key);
    if (!commands_.try_plain_get(batch, slot.request, slot.key, candidate, conversation)) break;
    if (holds_replies_) hold_reply(batch, slot, RequestStatus::done);
    if (!slot.request.has_more_keys) ++conversation.finished_commands;
    ++answered;
    if (conversation.output.size() >= most_bytes) break;
  }
  // The first may have had to wait in an earlier turn.
  if (answered > 0) batch.end_request(conversation.pending);
  output_bytes_ += conversation.output.size() - bytes_before;
  return answered;
}

[[gnu::flatten, gnu::noinline]] void Pipeline::execute(Batch& batch, const Slot& slot) {
  Conversation& conversation = *slot.conversation;
  const std::size_t bytes_before = conversation.output.size();
  protocol::Response response = protocol::kBlankResponse;
  const bool has_share_left = may_run(conversation);
  const RequestStatus status =
      has_share_left ? try_command(batch, slot, response) : RequestStatus::unfinished;
  // A denial depends on no item, and its delay would show that the key has just been written.
  if (has_share_left && holds_replies_ && response.outcome != protocol::Outcome::denied)
    hold_reply(batch, slot, status);
  if (status == RequestStatus::done) {
    if (response.value_bytes >= ZeroCopyValues::kLeastValueBytes && conversation.allows_zero_copy) {
      encode_without_copy(slot, response);
    } else {
      conversation.encoder.encode(slot.request, response, conversation.output);
    }
    conversation.finished_commands += slot.request.has_more_keys ? 0 : 1;
  } else {
    conversation.parser = slot.parser_before;
    conversation.parsed_bytes = slot.parsed_bytes_before;
    conversation.end_with(need_after(status, conversation));
    if (status != RequestStatus::unfinished) name_for_slow_log(slot, /*must_wait=*/true);
    if (status == RequestStatus::must_read) fetch_ahead(batch, slot);
  }
  output_bytes_ += conversation.output.size() - bytes_before;
}

[[gnu::noinline]] void Pipeline::name_for_slow_log(const Slot& slot, bool must_wait) {
  const protocol::Request& request = slot.request;
  slot.conversation->timing.name(command_name(request), request.has_key() ? request.key : "",
                                 must_wait);
}

[[gnu::noinline]] void Pipeline::encode_without_copy(const Slot& slot,
                                                     protocol::Response response) {
  constexpr std::size_t kNoGap = SIZE_MAX;
  Conversation& conversation = *slot.conversation;
  std::size_t gap = kNoGap;
  response.value_gap = &gap;
  conversation.encoder.encode(slot.request, response, conversation.output);
  if (gap != kNoGap) zero_copy_values_.add(conversation, gap, response.value);
}

RequestStatus Pipeline::try_command(Batch& batch, const Slot& slot, protocol::Response& response) {
  try {
    return commands_.execute(batch, slot.request, slot.key, *slot.conversation, response);
  } catch (const IndexDamage&) {
    batch.note_index_damage();
    return RequestStatus::must_wait;
  } catch (const ValueInTier&) {
    return RequestStatus::unfinished;
  }
}

/// Starts the reads from the tier that the requests after the one in `slot` will need, so that they
/// overlap with its own. It executes nothing: each request looks its key up again when its turn
/// comes.
[[gnu::noinline]] void Pipeline::fetch_ahead(Batch& batch, const Slot& slot) {
  Conversation& conversation = *slot.conversation;
  // While earlier reads ahead are left, the same requests would be gone through again.
  if (!conversation.pending.tier_read || !conversation.pending.tier_reads_ahead.empty()) return;
  protocol::Parser parser = slot.parser_before;
  std::string_view input = conversation.input.bytes().substr(slot.parsed_bytes_before);
  protocol::Request request;
  protocol::KeyBuffer key_buffer;
  for (std::size_t count = 0; count <= 2 * TierFetch::kMostReadsAhead; ++count) {
    const protocol::Parsed parsed = parser.parse(input, request, key_buffer);
    if (!parsed.has_request) return;
    input.remove_prefix(parsed.consumed_bytes);
    if (count == 0 || !request.has_key() ||
        value_access_of(request).kind == ValueAccess::Kind::none ||
        !allows(conversation.rights(), request))
      continue;
    try {
      if (!batch.fetch_ahead(batch.prepare(request.key), conversation.pending)) return;
    } catch (const IndexDamage&) {
      return batch.note_index_damage();
    }
  }
}

/// Makes the conversation's output wait for whatever the request has written or read.
[[gnu::noinline]] void Pipeline::hold_reply(const Batch& batch, const Slot& slot,
                                            RequestStatus status) {
  Conversation& conversation = *slot.conversation;
  if (batch.holds_replies()) {
    conversation.awaited_sync = std::max(conversation.awaited_sync, sync_for_request(batch, slot));
  }
  const replication::Access& access = commands_.access();
  const ItemUse use = item_use_of(slot.request);
  if (use == ItemUse::write && !conversation.timing.is_named_for_a_wait)
    name_for_slow_log(slot, /*must_wait=*/true);
  if (access.tenure == 0 || use == ItemUse::none) return;
  const bool has_written = use == ItemUse::write && status == RequestStatus::done &&
                           access.writes == protocol::Outcome::ok;
  gate_->hold_reply(batch, slot.request.has_key() ? &slot.key : nullptr, has_written, access.tenure,
                    conversation.hold);
}

/// Returns the number of the sync that makes durable everything the request has written or read.
SyncNumber Pipeline::sync_for_request(const Batch& batch, const Slot& slot) {
  if (slot.request.has_key()) return batch.sync_for(slot.key);
  switch (slot.request.command) {
    case protocol::Command::flush_all:
    case protocol::Command::flush_prefix:
      return batch.sync_for_flushes();
    case protocol::Command::list_keys:
      return batch.sync_for_scan();
    default:
      return 0;
  }
}

}  // namespace stillcached
