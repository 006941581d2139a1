// Blanks impulse noise. An impulse stands far above the level both before and after it, unlike a
// strong burst after silence. So samples are delayed only after a jump in level.
#pragma once

#include <gnuradio/otfs/cleaner.h>

#include "dc_offset.h"

namespace gr::otfs {

class Blanker {
public:
    explicit Blanker(const CleanerConfig& config);

    // Samples are appended to `input`, and `run` then passes on those that it has settled.
    SampleQueue& input() { return held_; }
    void run(SampleQueue& out);
    void flush(SampleQueue& out);
    double blanked_share() const { return double(blanked_) / double(std::max<Index>(seen_, 1)); }

private:
    float energy(Index first, Vec* sum = nullptr) const;
    void examine(float own);
    void blank(Index first, Index last, float level);

    const Index cell_, edge_, reach_;  // cell_ and edge_ are in samples, reach_ is in cells
    const float threshold_;
    SampleQueue held_;
    Index next_ = 0;           // the index in held_ of the first cell not yet examined
    std::vector<float> past_;  // the energies of the last `reach_` cells, as a ring
    float level_ = 0;          // the running mean of the cells' energies
    Index oldest_ = 0, cells_ = 0, seen_ = 0, blanked_ = 0;
    Vec sum_{};
    DcOffset offset_;
};

}  // namespace gr::otfs
