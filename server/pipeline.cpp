#include "server/pipeline.h"

namespace stillcached {

using Need = Conversation::Need;

void Pipeline::run_turn(std::span<Conversation* const> conversations) {
  {
    Batch batch(session_);
    for (Conversation* conversation : conversations) parse_share(batch, *conversation);
    run_window(batch);
  }
  for (Conversation* conversation : conversations) {
    conversation->input.consume(conversation->parsed_bytes);
  }
}

void Pipeline::abandon(Conversation& conversation) {
  if (conversation.pending.staged) Batch(session_).end_write(conversation.pending);
}

void Pipeline::parse_share(Batch& batch, Conversation& conversation) {
  conversation.parsed_bytes = 0;
  conversation.is_halted = false;
  conversation.need = Need::turn;
  const std::string_view input = conversation.input.bytes();
  for (std::size_t count = 0; count < kRequestsPerTurn && !conversation.is_halted; ++count) {
    Slot& slot = window_[filled_];
    slot.conversation = &conversation;
    slot.parser_before = conversation.parser;
    slot.parsed_bytes_before = conversation.parsed_bytes;
    const protocol::Parsed parsed =
        conversation.parser.parse(input.substr(conversation.parsed_bytes), slot.request);
    conversation.parsed_bytes += parsed.consumed_bytes;
    if (!parsed.has_request) {
      conversation.need = Need::input;
      conversation.missing_bytes = parsed.missing_bytes;
      return;
    }
    if (slot.request.has_key()) slot.key = batch.prepare(slot.request.key);
    if (++filled_ == window_.size()) run_window(batch);
  }
}

void Pipeline::run_window(Batch& batch) {
  const std::span<const Slot> slots(window_.data(), std::exchange(filled_, 0));
  for (const Slot& slot : slots) {
    if (slot.request.has_key()) batch.prefetch_records(slot.key);
  }
  for (const Slot& slot : slots) {
    if (!slot.conversation->is_halted) execute(batch, slot);
  }
}

void Pipeline::execute(Batch& batch, const Slot& slot) {
  Conversation& conversation = *slot.conversation;
  protocol::Response response;
  const WriteStatus status =
      conversation.output.size() < kOutputBytesPerTurn
          ? commands_.execute(batch, slot.request, slot.key, conversation.pending, response)
          : WriteStatus::unfinished;
  if (status != WriteStatus::done) {
    conversation.parser = slot.parser_before;
    conversation.parsed_bytes = slot.parsed_bytes_before;
    conversation.is_halted = true;
    conversation.need = status == WriteStatus::must_wait ? Need::space : Need::turn;
    return;
  }
  conversation.encoder.encode(slot.request, response, conversation.output);
  if (slot.request.command == protocol::Command::quit) {
    conversation.is_halted = true;
    conversation.need = Need::close;
  }
}

}  // namespace stillcached
