// From a burst's samples to its frame: free of DC, on frequency, on time, and of unit power.
#pragma once

#include <gnuradio/otfs/estimation.h>

namespace gr::otfs {

struct Alignment {
    int format;
    int lead;          // the samples by which the window of taps opens before the preamble's path
    float frequency;   // the carrier offset that format 2's words show, in cycles a symbol
    DopplerBand band;  // whose centre has been taken out
};

struct Aligner {
    Frame frame;
    int step;       // samples a symbol
    int max_delay;  // in symbols
    std::vector<float> pulse;
    std::vector<PilotReader> formats;  // 1, and if the grid can have it, 2

    // On the preamble's path, the pulse of the frame's first sample starts so many samples in.
    Index margin() const { return Index{step} * (max_delay + 4); }
    Index out_samples() const { return frame.samples() + max_delay; }

    // Takes out `cfo`, in cycles a sample, and writes out_samples(). Format 0 is the likelier one.
    Alignment align(const Complex* samples, Index count, double cfo, int format,
                    Complex* out) const;
};

}  // namespace gr::otfs
