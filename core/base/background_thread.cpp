#include "core/base/background_thread.h"

#include <pthread.h>

#include <utility>

#include "core/base/cpu.h"

namespace stillcached {

BackgroundThread::BackgroundThread(const char* name, Doorbell& doorbell, Step step)
    : doorbell_(doorbell), thread_([this, name, step = std::move(step)] {
        pthread_setname_np(pthread_self(), name);
        while (!stopping_) {
          const auto rest = step();
          if (rest.count() > 0) doorbell_.wait_for(rest);
        }
        stopped_ = true;
      }) {}

BackgroundThread::~BackgroundThread() {
  stopping_ = true;
  // Threads may share a doorbell, so another thread can consume the ring that was meant for this
  // one. Keep ringing until this one has stopped.
  for (Backoff backoff; !stopped_; backoff.pause()) doorbell_.ring();
  thread_.join();
}

}  // namespace stillcached
