// Finds a preamble: a scan of the stream for its start, then a search in time and frequency at a
// peak.
#pragma once

#include <gnuradio/otfs/frame.h>

#include <memory>
#include <vector>

namespace gr::otfs {

struct ScanConfig {
    // All of one length; the best match gives the score.
    std::vector<std::vector<Complex>> references;
    // A power of two, at least 256 and at least a reference's length + kScanCell.
    int transform_size;
    int level_reach, peak_reach;  // in lags either side
    float threshold;
    int antennas = 1;
    Index burst_length = 0;  // no second peak is expected within this many lags of a clear one
    // For echoes that are too many for any one to stand out: the lags over which they are summed,
    // at most level_reach, or 0. Then the mean correlation power of white noise, and the most that
    // any input other than a preamble has.
    int cluster_lags = 0;
    float white_level = 0, most_level = 0;
};

struct Peak {
    Index position;
    float score;
};

// A lag's score is the power of the signal's correlation with a reference, after `even_out`, over
// the mean of that power within `level_reach`. Noise, tones and impulses of any strength all score
// about 1. A peak is a score above the threshold that is the highest within `peak_reach`. The peaks
// do not depend on how the stream is divided among calls.
//
// A cluster is a run of `cluster_lags` whose mean power is well above that of the lags before it.
// Its lags score just above the threshold, in the order of their power, if they do not score more.
//
// With several antennas, each block of the stream goes through `whiten`. The score is then the best
// signal's, or else the sum of all less an offset, which gives noise the same chance of a peak.
// Within a burst whose preamble all antennas heard, only the one that heard it best is scanned.
class PreambleScanner {
public:
    explicit PreambleScanner(const ScanConfig& config);
    ~PreambleScanner();

    // Takes finite samples, and returns the peaks that later samples can no longer change.
    std::vector<Peak> push(const Signals& in, Index count);
    // The lag before which every peak has been returned. It trails the stream by at most the
    // transform's size plus both reaches, each rounded up to kScanCell.
    Index scanned() const;

private:
    class State;
    std::unique_ptr<State> state_;
};

// The CFOs to search: -steps to steps times `spacing`, in cycles a sample. The mixer is held at its
// mid value over each `block` samples, and the resulting loss of power is compensated.
struct CfoGrid {
    double spacing;
    Index steps, block;
};

// The cross-ambiguity function, as (offsets, lags), of a signal of length + lags - 1 samples:
// power[f][d] = |sum_i signal[d + i] conj(reference[i]) exp(-j 2 pi f i)|^2.
void ambiguity(const Complex* signal, const Complex* reference, Index length, Index lags,
               const CfoGrid& offsets, float* power);

struct PreambleMatch {
    Index lag, step;
    // Each further signal's share of noise is subtracted from the strength.
    float strength;  // the peak's power, over one signal's mean power
    float rival;     // the highest power more than `alike` steps of CFO away, over the peak's
};

// Finds the peak of the cross-ambiguity function, after removing each signal's mean. The functions
// of several signals, which should be uncorrelated and of equal power, are added, until the
// match is beyond doubt.
PreambleMatch locate_preamble(const Signals& signals, const Complex* reference, Index length,
                              Index lags, const CfoGrid& offsets, Index alike);

}  // namespace gr::otfs
