// Measures the power of the echoes that lie outside a window of taps.
//
// What the pilot leaves in a row turns slowly from slot to slot, while data are white. So a row's
// power in the Doppler cells that hold no path is noise, and the data that echoes bring into it.
// The window's first row gets data by every later echo, and its last row by every earlier one.
#pragma once

#include <gnuradio/otfs/estimation.h>

namespace gr::otfs {

constexpr int kSpareLeads = 2;  // symbols by which a window may miss the preamble's path

// Powers are shares of the signal's. A lead is how many symbols the window opens before `origin`,
// from -kSpareLeads to that many beyond the longest delay.
class DataLeak {
public:
    // `origin` is the sample of the baseband at which the frame starts.
    DataLeak(const PilotReader& pilots, const Complex* baseband, Index count, Index origin,
             int step);

    // The echoes outside the window, and twice the noise.
    float at_ends(int lead) const;
    // The same without the noise.
    float outside(int lead) const;
    // What `at_ends` can reach by chance, for a window that is as good as the best.
    float by_chance() const;

private:
    int width_, most_lead_;
    std::vector<float> rows_;
    float deviation_;  // of `at_ends`, over its mean
};

// From 1 where the noise is so low that any leak that matters shows, to 0 where none would.
inline float trust_in_leaks(float by_chance) {
    constexpr float kHalfTrusted = 0.05f;
    return kHalfTrusted / (kHalfTrusted + by_chance);
}

// What a leak counts against a window, where the strongest echo just outside it counts about 1.
inline float leak_cost(float at_ends, float by_chance) {
    constexpr float kPerShare = 100;
    return at_ends > by_chance ? kPerShare * trust_in_leaks(by_chance) * (at_ends - by_chance) : 0;
}

}  // namespace gr::otfs
