// Undoes a receiver's IQ imbalance, x = s + w conj(s), by making the stream circular: E[s^2] = 0.
//
// An impulse pilot need not be circular, so cells near a peak are left out of the estimate. This
// stage adds no delay.
#pragma once

#include <gnuradio/otfs/cleaner.h>

#include "dc_offset.h"

namespace gr::otfs {

class Balancer {
public:
    explicit Balancer(const CleanerConfig& config);

    void correct(Complex* samples, Index count);
    Complex image() const { return applied_; }

private:
    void learn(const Complex* block);

    const Index cell_;
    SampleQueue block_;  // the current block's samples, after correction
    Complex applied_{};
    // Sums over the blocks, each weighted by its energy and its age.
    std::complex<double> weighted_;
    double weight_ = 0, variance_ = 0;
};

}  // namespace gr::otfs
