// Removes narrowband interference from a stream: tones, narrowband signals and adjacent channels.
//
// It looks for bins above the signal's own level, in half-overlapping Hann frames. While there have
// been none for some time, samples pass without delay. Otherwise they wait for both frames that
// cover them, so that an interferer is removed from its first sample. Strong tones are subtracted,
// and what still stands out is notched, unless it is the ripple of the signal's own channel.
#pragma once

#include <gnuradio/otfs/cleaner.h>

#include "channel_ripple.h"
#include "dc_offset.h"
#include "shared/long_dft.h"
#include "tone_canceller.h"

namespace gr::otfs {

class Excisor {
public:
    explicit Excisor(const CleanerConfig& config);

    void push(const Complex* in, Index count, SampleQueue& out);
    void flush(SampleQueue& out);
    void report(CleanerReport& report) const;

private:
    bool may_skip();
    void finish_frame(SampleQueue& out);
    void measure(const Samples& samples);
    bool cancel_tones();
    void find_floors();
    bool track();
    void spare_ripple();
    bool isolate();
    Mask stands_out(Index v) const {
        return (steadiness_[v] > steady_ratio_) | (last_ratio_[v] > sudden_ratio_);
    }
    float& at(std::vector<Vec>& bins, Index k) { return floats(bins)[k & (size_ - 1)]; }
    static float* floats(std::vector<Vec>& bins) { return reinterpret_cast<float*>(bins.data()); }

    const Index size_, hop_, vectors_, band_bins_, half_band_;
    const float steady_ratio_, sudden_ratio_;
    LongDft dft_;
    DcOffset offset_;
    ToneCanceller canceller_;
    ChannelRipple ripple_;
    Samples frame_, cancelled_;
    Index filled_;        // the samples in frame_ so far
    Index passed_;        // how many of them have been output
    Index alert_frames_;  // the frames for which samples will still be delayed
    Index frames_ = 0;
    bool was_cancelled_ = false, is_quiet_ = false;
    float energy_ = 0;  // of the second half of the last frame that was measured
    struct {
        double frequency;
        Index until;  // the frame until which the last keyed tone is looked for
    } keyed_{};
    float floor_ = 0;  // the signal's and the noise's power in a bin, across the band
    double floor_sum_ = 0;
    std::vector<Vec> per_floor_;  // the inverse of the level around each bin
    std::vector<Vec> window_, power_, last_ratio_, steadiness_, share_;
    // overlap_ is what the previous frame removes from this one.
    std::vector<CVec> spectrum_, overlap_;
    std::vector<double> removed_;
};

}  // namespace gr::otfs
