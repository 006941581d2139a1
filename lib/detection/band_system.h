// The detection problem y = H x + w of a group of frames, held as G = H^H H and z = H^H y.
//
// In the time domain G is a cyclic band matrix whose half-width is the longest delay, and one
// K-point DFT for each delay row leads from there to the grid. The known cells' echoes are taken
// out of y, so they read as zero from here on. Each frame is scaled to a channel of unit power.
#pragma once

#include "known_cells.h"
#include "shared/taps.h"

namespace gr::otfs {

// What Detector::detect was given.
struct Input {
    const Complex* received;
    Paths paths;
    const float* noise_var;
    const float* prior;
};

class BandSystem {
public:
    BandSystem(const DetectorConfig& config, bool folded);

    // Takes up to layout.frames() frames, by index, whose delays are at most `half_width`.
    void load(const Input& input, const Index* frames, int count, int half_width);

    Layout layout;
    const KnownCells known;

    int band() const { return band_; }
    Vec noise() const { return noise_; }  // complex variance
    // G[m + e][m] in time order, for e from 0 to band().
    const CVec* gram(Index m) const { return gram_.data() + (m + band_) * (band_ + 1); }
    // ||h_q||^2, the same for every cell of a row.
    Vec gain(int row) const { return gain_[row]; }
    // z as a time array, scaled like Layout::row_to_time.
    const CVec* matched() const { return matched_.data(); }

    // z - G x: set x in every live row, multiply, then read any row.
    void set_row(int row, const CVec* cells) { layout.row_to_time(row, cells, x_.data() + band_); }
    void multiply();
    void residual_row(int row, CVec* cells) { layout.row_to_grid(row, residual_.data(), cells); }

    // ||y - H x||^2 / (N sigma^2) for the x last multiplied; near 1 when x is what was sent.
    Vec misfit() const;
    // The largest squared real or imaginary part of z - G x, over what noise alone gives on
    // average.
    Vec peak_residual();

    // Adds (sign 1) or removes (sign -1) noise of `strength` times sigma on y, fixed by `seed`.
    void dither(unsigned seed, float strength, float sign);

private:
    void gather_taps(const Input& input, const Index* frames, int count, Vec scale);
    void gather_received(const Input& input, const Index* frames, int count, Vec scale);
    void cancel_known();
    void add_matched(const CVec* signal);
    void form_gram();
    CVec* tap(int delay) const { return taps_.data() + band_ + delay * tap_stride_; }

    int band_ = 0;
    Index tap_stride_ = 0;
    Vec noise_{}, energy_{};
    TapSynthesiser synthesiser_;
    Buffer<CVec> taps_;  // tap(d)[m] carries input sample m to output sample m + d
    Buffer<CVec> gram_, matched_, x_, residual_, row_;
    Buffer<Vec> gain_;
};

}  // namespace gr::otfs
