// The receiver's first stage. It suppresses tones, narrowband signals, adjacent channels, impulse
// noise and the image that an IQ imbalance causes. A clean stream passes unchanged.
#pragma once

#include <gnuradio/otfs/output.h>

#include <memory>
#include <vector>

namespace gr::otfs {

struct CleanerConfig {
    int samples_per_symbol;
    int transform_size;  // a power of two from 256, and well under a burst's length
    // The power of the signal's own spectral lines, over that of the spectrum between them.
    float line_ratio;
    // The power of the signal's strongest kCellSymbols, over that of its data. Infinity disables
    // blanking.
    float peak_ratio;
    // The symbols either side of an impulse from which the signal's level is measured.
    int level_symbols;
    int max_delay;  // the longest echo's delay, in symbols
    // Whether an input that is stuck at one value becomes zeros. Otherwise the rounding errors left
    // of it would look like a signal, beside other antennas.
    bool mutes_stuck_input = false;
};

// What the cleaner has removed since the stream began.
struct CleanerReport {
    std::vector<float> removed;  // mean power by frequency, in the order of a DFT's bins
    double remaining = 0;        // the mean power left in the symbol-rate band
    double blanked_share = 0;    // the share of samples blanked as impulse noise
    Complex image{};             // w in x = s + w conj(s), if that is being corrected
};

// The output does not depend on how the input is divided among calls.
class Cleaner {
public:
    explicit Cleaner(const CleanerConfig& config);
    ~Cleaner();

    // Output sample n stands for input sample n. While there is interference, up to
    // `transform_size` samples are held back; otherwise about ten symbols, or `level_symbols` after
    // a jump in level. `last` flushes them, and ends the stream. NaN and absurd values become 0.
    Output<Complex> push(const Complex* in, Index count, bool last);

    CleanerReport report() const;

private:
    struct Stages;
    std::unique_ptr<Stages> stages_;
};

}  // namespace gr::otfs
