// Timing, Doppler shifts and carrier of a frame whose pilot is an impulse in each slot.
#pragma once

#include <gnuradio/otfs/estimation.h>

#include <vector>

namespace gr::otfs {

struct Impulses {
    const std::int32_t* places;  // the sample at which each lies, on the preamble's path
    Index slots;
    int step;  // samples a symbol
    int max_delay;
    // The mean power that is sent so many symbols from an impulse, from -reach to reach.
    const float* sent_power;
    int reach;
    float data_share;  // of the impulse's own row, which a partial guard leaves to data
};

// How badly the power around the impulses fits a window of taps that opens each of `leads` samples
// before the preamble's path. It looks at (reach - max_delay - 1) / 2 symbols either way.
void time_impulses(const Complex* baseband, Index count, const Impulses& impulses,
                   const std::int32_t* leads, Index lead_count, float* costs);

// The strongest tone of each tap, as gain * exp(j 2 pi turns * slot).
struct Tones {
    Complex* gain;        // 0 where nothing stands out of the noise
    Complex* first_gain;  // as the first few slots show it
    float* turns;
};

// `taps` is (delays, slots), and each sample has noise of `noise_var`. Tones lie within `reach`
// turns of the strongest. Writes what they leave of the taps to `rest`.
void fit_tones(const Matrix& taps, float noise_var, float reach, const Tones& tones, Complex* rest);

// Pilots give each tone only but for whole turns a slot. This is one way to settle those.
struct Unwrapping {
    float lowest;   // every tone lies within one turn above this
    float centre;   // of them all
    float width;    // from the lowest to the highest
    Complex scale;  // by which the preamble differs from what the tones make of it
    float cost;
};

struct Preamble {
    const Complex* sent;
    const Complex* received;  // with as many samples more as there are further taps
    Index length;
    double start;  // in slots after the first impulse
    int slot_period;
};

// The likeliest first, by how well each predicts the preamble. Centres lie from `low` to `high`.
std::vector<Unwrapping> rank_unwrappings(const Tones& tones, int taps, const Preamble& preamble,
                                         float low, float high);

}  // namespace gr::otfs
