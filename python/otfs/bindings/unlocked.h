// Releases the GIL for a scope.
//
// Threads that run our kernels hold the GIL for some microseconds between them, which is less than
// it takes to sleep and be woken. So while another has only just come out of a kernel, this one
// spins.
#pragma once

#include <pybind11/pybind11.h>

#include <atomic>
#include <chrono>

namespace gr::otfs::bindings {

class Unlocked {
    using Clock = std::chrono::steady_clock;
    static constexpr std::chrono::microseconds kLongestSpin{100};

public:
    Unlocked() : state_(PyEval_SaveThread()) { taken_until_ = Clock::time_point{}; }
    Unlocked(const Unlocked&) = delete;

    // As Python ends, taking the GIL may end this thread by unwinding it.
    ~Unlocked() noexcept(false) {
        const Clock::time_point until = taken_until_;
        while (taken_until_.load() == until && Clock::now() < until) {
        }
        PyEval_RestoreThread(state_);
        taken_until_ = Clock::now() + kLongestSpin;
    }

private:
    static inline std::atomic<Clock::time_point> taken_until_{};
    PyThreadState* state_;
};

}  // namespace gr::otfs::bindings
