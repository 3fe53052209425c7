#pragma once

#include <atomic>
#include <csignal>
#include <cstddef>
#include <span>
#include <string>

#include "core/pool/medium.h"

namespace stillcached {

/// Explains a SIGBUS in a pool's mapping, which is how a bad block, a full disk or a truncated file
/// shows itself to a program that maps the file. While this object lives, such a signal first
/// prints a line with the location, the cause and the remedy. The process still dies of the signal.
class BusErrorReport {
 public:
  /// `backing_file` must outlive this. Pass an empty `mapping` if its address is not known; then
  /// any SIGBUS from the kernel is reported.
  BusErrorReport(const BackingFile& backing_file, std::span<const std::byte> mapping);
  BusErrorReport(const BusErrorReport&) = delete;
  BusErrorReport& operator=(const BusErrorReport&) = delete;
  ~BusErrorReport();

 private:
  static void handle(int signal, siginfo_t* fault, void* context);
  void print(const siginfo_t& fault) const;

  const BackingFile& backing_file_;
  const std::span<const std::byte> mapping_;
  const std::string name_;
  const std::string way_out_;
};

/// Returns advice for the operator on a block of `backing_file` that cannot be read.
std::string way_out_of_bad_block(const BackingFile& backing_file);

}  // namespace stillcached
