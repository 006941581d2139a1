// A packet's first attempt in one call, from one antenna's samples to bytes: it aligns, estimates
// the channel, equalises, reads the header and decodes. It takes only the usual case, a clear burst
// of format 2 with an LDPC code, and stops where a burst departs from that. The caller has the
// policy, and does the rest with the same kernels.
#pragma once

#include <gnuradio/otfs/aligner.h>
#include <gnuradio/otfs/equaliser.h>
#include <gnuradio/otfs/ldpc.h>
#include <gnuradio/otfs/output.h>
#include <gnuradio/otfs/reed_muller.h>

#include <functional>
#include <map>
#include <mutex>
#include <optional>

namespace gr::otfs {

// An alignment needs no second try if it is within these limits.
struct SettledLimits {
    float least_peak, most_bins, most_residual;
};

// Taps may be left out while the SNR stays above `snr`, or their power is below `loss` times the
// noise variance.
struct Tolerance {
    double snr, loss;
};

struct HeaderLayout {
    std::vector<std::int32_t> places;  // among the frame's LLRs at `order`
    std::vector<float> signs;
    int order;                          // the QAM order that is assumed until the header is read
    std::vector<int> word_lengths;      // of its Reed-Muller words. The first gives the mode
    float most_llr, least_match;        // as in ReedMullerWord
    std::vector<Tolerance> tolerances;  // all must be met
};

struct PacketMode {
    int order, iterations;
    Tolerance tolerance;
    LdpcField field;
};

struct FirstAttempt {
    Alignment alignment;
    Output<Complex> samples;

    // The rest is set only if the alignment is settled.
    std::optional<TapFit> fit;  // with the power outside the window counted as noise
    std::vector<ReedMullerWord> header;
    std::vector<int> taps;  // how many each run of the equaliser used
    double loss = 0;        // the power that the last run left out, over the noise variance
    int order = 0;          // of these outputs of SlotEqualiser
    Output<Complex> seen, means;
    Output<float> precision, llr;

    std::optional<LdpcResult> body;  // set only if the header names a PacketMode
    std::vector<std::uint8_t> bytes;
    std::vector<float> feedback;
};

class FirstAttempter {
public:
    // Gives the mode that a header's first word stands for, or nothing if that has no LDPC code. It
    // is called on first use, perhaps on several threads at once.
    using MakeMode = std::function<std::optional<PacketMode>(int)>;

    // The aligner must have format 2. It and the equaliser must outlive this.
    FirstAttempter(const Aligner& aligner, const SlotEqualiser& equaliser, SettledLimits limits,
                   HeaderLayout header, MakeMode make_mode);

    // Thread-safe. The arguments are those of Aligner::align.
    FirstAttempt run(const Complex* samples, Index count, double cfo) const;

private:
    void equalise(FirstAttempt& attempt, double most_loss) const;
    void demap(FirstAttempt& attempt, int order) const;
    void read_header(FirstAttempt& attempt) const;
    const std::optional<PacketMode>& mode(int word) const;

    const Aligner& aligner_;
    const SlotEqualiser& equaliser_;
    const SettledLimits limits_;
    const HeaderLayout header_;
    const MakeMode make_mode_;
    mutable std::mutex mutex_;
    mutable std::map<int, std::optional<PacketMode>> modes_;
};

}  // namespace gr::otfs
