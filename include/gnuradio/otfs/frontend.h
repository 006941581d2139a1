// The loops that a receiver runs over raw samples. Frequencies are in cycles a sample.
#pragma once

#include <gnuradio/otfs/frame.h>

namespace gr::otfs {

// Shifts `count + tap_count - 1` samples down by `frequency`, and correlates them with the taps:
// out[n] = sum_t taps[t] in[n + t] exp(-j 2 pi frequency (n + t)).
void mix_and_filter(const Complex* in, double frequency, const float* taps, Index tap_count,
                    Complex* out, Index count);

// Brings every peak above `ceiling` just below it, by subtracting a copy of the symmetric `pulse`,
// whose middle is 1, so that the distortion keeps to the pulse's band. None is left after `rounds`.
void cancel_peaks(Complex* samples, Index count, const float* pulse, Index length, float ceiling,
                  int rounds);

// Brings each run of 32 samples to unit power, so that a strong pulse masks nothing beside it.
void even_out(const Complex* in, Complex* out, Index count);

// In each of `slots` periods, `width` samples come again `lag` later.
struct Repeats {
    Index lag, width, period, slots;
};

// Writes (starts, period) correlations, for such a pattern that begins at each sample. The signal
// has (starts + slots - 1) * period + lag samples.
void fold_repeats(const Complex* signal, const Repeats& repeats, Index starts, Complex* out);

}  // namespace gr::otfs
