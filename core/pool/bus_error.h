#pragma once

#include <atomic>
#include <csignal>
#include <cstddef>
#include <span>
#include <string>

#include "core/pool/medium.h"

namespace stillcached {

/// A bad block, a full disk or a cut file reaches a program that maps the file as a SIGBUS. While
/// this lives, one in the pool's mapping first prints a line with the place, the cause and the way
/// out. The process still dies of it.
class BusErrorReport {
 public:
  /// `place` must outlive this. An empty `mapping` stands for one whose address is not known.
  BusErrorReport(const PoolPlace& place, std::span<const std::byte> mapping);
  BusErrorReport(const BusErrorReport&) = delete;
  BusErrorReport& operator=(const BusErrorReport&) = delete;
  ~BusErrorReport();

 private:
  static void handle(int signal, siginfo_t* fault, void* context);
  void print(const siginfo_t& fault) const;

  const PoolPlace& place_;
  const std::span<const std::byte> mapping_;
  const std::string name_;
  const std::string way_out_;
};

/// What to do about a block of `place` that cannot be read.
std::string way_out_of_bad_block(const PoolPlace& place);

}  // namespace stillcached
