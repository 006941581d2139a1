// The receiver's first stage: takes carriers, narrow signals, neighbours, pulses and the mirror
// image of an IQ imbalance out of a stream. A clean stream passes unchanged.
#pragma once

#include <gnuradio/otfs/frame.h>

#include <memory>
#include <vector>

namespace gr::otfs {

struct CleanerConfig {
    int samples_per_symbol;
    int transform_size;  // a power of two from 256, and well under a burst's length
    float line_ratio;    // of the signal's own spectral lines, over the spectrum between them
    float peak_ratio;    // of its strongest 8 symbols, over its data; infinite for no blanking
    int level_symbols;   // so many either side of a pulse show the signal's level
    int max_delay;       // of an echo, in symbols
};

// What has been found since the stream began.
struct CleanerReport {
    std::vector<float> removed;  // mean power by frequency, in the order of a DFT's bins
    double remaining = 0;        // the mean power left in the symbol-rate band
    double blanked_share = 0;    // of the samples
    Complex image{};             // w in x = s + w conj(s), if that is being corrected
};

// The output depends on the input alone, and never on how that is cut.
class Cleaner {
public:
    explicit Cleaner(const CleanerConfig& config);
    ~Cleaner();

    // Output sample n stands for input sample n. While there is interference, up to
    // `transform_size` samples are held back; otherwise about ten symbols, or `level_symbols` after
    // a jump in level. `last` frees them all, and ends the stream. NaN and absurd values become 0.
    std::vector<Complex> push(const Complex* in, Index count, bool last);

    CleanerReport report() const;

private:
    struct Stages;
    std::unique_ptr<Stages> stages_;
};

}  // namespace gr::otfs
