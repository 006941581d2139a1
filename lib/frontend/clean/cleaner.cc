#include <gnuradio/otfs/cleaner.h>

#include "balancer.h"
#include "blanker.h"
#include "excisor.h"

namespace gr::otfs {
namespace {

constexpr Index kPiece = 4096;   // samples that pass all stages while they are in cache
constexpr Index kStuckRun = 32;  // an input is stuck once it has repeated this many times

bool are_sane(const Complex* samples, Index count) {
    const float* const parts = reinterpret_cast<const float*>(samples);
    int are_all = 1;
    for (Index i = 0; i < 2 * count; ++i) are_all &= std::abs(parts[i]) <= kLargestSample;
    return are_all;
}

class StuckInput {
public:
    void mute(Complex* samples, Index count) {
        int repeats = samples[0] == last_;
        for (Index n = 1; n < count; ++n) repeats |= samples[n].real() == samples[n - 1].real();
        if (!repeats) {
            last_ = samples[count - 1], run_ = 0;
            return;
        }
        for (Index n = 0; n < count; ++n) {
            run_ = samples[n] == last_ ? run_ + 1 : 0;
            last_ = samples[n];
            if (run_ >= kStuckRun) samples[n] = 0;
        }
    }

private:
    Complex last_{};
    Index run_ = 0;
};

}  // namespace

// The stages run in this order because a strong tone hides impulse noise, and both would swamp the
// estimate of the IQ imbalance.
struct Cleaner::Stages {
    Excisor excisor;
    Blanker blanker;
    Balancer balancer;
    bool mutes_stuck_input;
    StuckInput stuck{};
    Samples sane = Samples(kPiece);
};

Cleaner::Cleaner(const CleanerConfig& config)
    : stages_(new Stages{Excisor(config), Blanker(config), Balancer(config),
                         config.mutes_stuck_input}) {}

Cleaner::~Cleaner() = default;

Output<Complex> Cleaner::push(const Complex* in, Index count, bool last) {
    [[maybe_unused]] const FlushDenormals flush;
    auto& [excisor, blanker, balancer, mutes_stuck_input, stuck, sane] = *stages_;
    SampleQueue out;
    out.reserve(count + kPiece);
    for (Index first = 0; first < count || last; first += kPiece) {
        const Index before = out.size(), size = std::min(kPiece, count - first);
        const bool ending = first >= count;
        if (ending) {
            excisor.flush(blanker.input());
        } else if (!mutes_stuck_input && are_sane(in + first, size)) {
            excisor.push(in + first, size, blanker.input());
        } else {
            const float* const from = reinterpret_cast<const float*>(in + first);
            float* const to = reinterpret_cast<float*>(sane.data());
            for (Index i = 0; i < 2 * size; ++i) {
                to[i] = std::abs(from[i]) <= kLargestSample ? from[i] : 0;
            }
            if (mutes_stuck_input) stuck.mute(sane.data(), size);
            excisor.push(sane.data(), size, blanker.input());
        }
        blanker.run(out);
        if (ending) blanker.flush(out);
        balancer.correct(out.data() + before, out.size() - before);
        if (ending) break;
    }
    return std::move(out).release();
}

CleanerReport Cleaner::report() const {
    CleanerReport report;
    stages_->excisor.report(report);
    report.blanked_share = stages_->blanker.blanked_share();
    report.image = stages_->balancer.image();
    return report;
}

}  // namespace gr::otfs
