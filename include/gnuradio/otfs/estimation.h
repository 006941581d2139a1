// From a burst's baseband to its frame, and from samples of the channel's taps to paths.
#pragma once

#include <gnuradio/otfs/frame.h>

namespace gr::otfs {

// Takes `count` samples, every `step`-th of `in`, and scales them so that the frame which starts
// `lead_in` of them later has unit power. A tone at `dc_frequency`, in cycles an output sample, is
// measured where the delay rows are quietest and taken out first, unless that frequency is NaN.
void take_frame(const Frame& frame, const Complex* in, int step, double dc_frequency, Index lead_in,
                Complex* out, Index count);

// out[d][s] = sum of conj(sent[n]) residual[n + d] over n from starts[s] up to the next start.
// Both signals have `length` samples, and zeros after those.
void correlate_segments(const Complex* sent, const Complex* residual, Index length,
                        const std::int32_t* starts, Index segments, int taps, Complex* out);

// The same, but each segment's least-squares taps, with `ridge` added to its energy: this holds
// for a signal that is far from white.
void fit_segments(const Complex* sent, const Complex* residual, Index length,
                  const std::int32_t* starts, Index segments, int taps, float ridge, Complex* out);

// A row-major matrix.
struct Matrix {
    const Complex* data;
    Index rows, columns;
};

struct DopplerBand {
    float centre, half_width;  // in bins: the shortest arc that holds every path
    float noise_var;
    float peak;  // the power of the strongest cell
};

// `taps` is (delays, times), and `analysis` (times, 2 K) turns it into cells of half a bin. Paths
// lie within `reach` bins of the strongest. A negative `noise_var` is measured from the weakest
// quarter of the cells.
DopplerBand doppler_band(const Matrix& taps, const Matrix& analysis, float reach, float noise_var);

// Burst format 2's pilots: in each slot, a word after its cyclic prefix of length - 1.
struct PilotWords {
    const Complex* word;
    int length;
    const std::int32_t* places;  // the sample at which each starts, on the preamble's path
    const Complex* unwind;       // takes each one's own phase out
    Index slots;
    int step;       // samples a symbol
    int max_delay;  // in symbols, below the length
};

struct WordTiming {
    int lead;         // the samples by which the window of taps opens before the preamble's path
    float frequency;  // what is left of the carrier offset, in cycles a symbol
};

WordTiming time_words(const Complex* baseband, Index count, const PilotWords& words);

// A model of one tap as paths of equal power, by its singular value decomposition.
struct TapModel {
    const double* turns;    // each time, in frames
    const float* weights;   // each time's inverse noise deviation
    Matrix analysis;        // (times, components)
    const float* strength;  // of each component
    Matrix synthesis;       // (components, paths)
};

struct TapFit {
    float noise_var;
    float error_share;  // the fit's own error, as a share of the noise
};

// Wiener-fits each tap, shifted down by `centre` bins, under a prior of its own measured power, and
// writes each fitted tap's power and (delays, paths) gains. With `measure`, what the model cannot
// explain replaces `noise_var`.
TapFit fit_taps(const Matrix& taps, const TapModel& model, float centre, float noise_var,
                bool measure, float* tap_power, Complex* gain);

}  // namespace gr::otfs
