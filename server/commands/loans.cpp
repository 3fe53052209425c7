#include "server/commands/loans.h"

#include <algorithm>
#include <utility>

namespace stillcached {

Loans::Loans(Sender send) : send_(std::move(send)) {
  loans_.reserve(kMostParts);
  offered_.reserve(kMostOfferedParts);
}

void Loans::add(Conversation& borrower, std::size_t offset, ValueParts value) {
  for (const std::string_view part : value) {
    if (loans_.size() < kMostParts) {
      loans_.push_back({&borrower, offset, part});
    } else {
      borrower.output.overwrite(offset, part);
    }
    offset += part.size();
  }
}

void Loans::settle() {
  for (auto first = loans_.begin(); first != loans_.end();) {
    const auto end = std::find_if(
        first, loans_.end(), [&](const Loan& loan) { return loan.borrower != first->borrower; });
    settle(*first->borrower, {first, end});
    first = end;
  }
  loans_.clear();
}

void Loans::settle(Conversation& borrower, std::span<const Loan> loans) {
  protocol::ByteBuffer& output = borrower.output;
  offered_.clear();
  std::size_t end = 0;
  for (const Loan& loan : loans) {
    if (loan.offset > end) offered_.push_back(output.bytes().substr(end, loan.offset - end));
    offered_.push_back(loan.bytes);
    end = loan.offset + loan.bytes.size();
  }
  offered_.push_back(output.bytes().substr(end));

  const std::size_t sent_bytes = send_(borrower, offered_);
  for (const Loan& loan : loans) {
    const std::size_t skipped = sent_bytes - std::min(sent_bytes, loan.offset);
    if (skipped >= loan.bytes.size()) continue;
    output.overwrite(loan.offset + skipped, loan.bytes.substr(skipped));
  }
  output.consume(sent_bytes);
}

}  // namespace stillcached
