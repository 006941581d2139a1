#include "worker.h"

#include <gnuradio/otfs/llr.h>
#include <gnuradio/otfs/qam.h>

#include <algorithm>

#include "shared/pam.h"

namespace gr::otfs {
namespace {

constexpr float kLeastLlr = 1e-6f, kMostLlr = 1e4f;

// These two give an axis' decided level, and at every second place its LLRs, and numbers that are
// positive for its bits of 1.
template <class Pam>
Vec decide(Pam, Vec seen, Vec precision, Vec decisive, Vec* llr, Vec* signs) {
    const Vec hard = Pam::nearest(decisive);
    Vec ratio[Pam::kBits], decided[Pam::kBits];
    Pam::log_ratios(seen, precision, ratio);
    Pam::log_ratios(hard, splat(1.0f), decided);
    // An LLR that contradicts the decision becomes an erasure of the decided sign.
    for (int b = 0; b < Pam::kBits; ++b) {
        const Vec agreed = ratio[b] * with_sign_of(splat(1.0f), decided[b]);
        const Vec size = min(max(agreed, splat(kLeastLlr)), splat(kMostLlr));
        signs[2 * b] = llr[2 * b] = with_sign_of(size, decided[b]);
    }
    return hard;
}

template <class Pam>
Vec decide_with_prior(Pam, Vec seen, Vec precision, const Vec* prior, Vec* llr, Vec* signs) {
    Vec posterior[Pam::kBits], mapped[Pam::kBits];
    Pam::log_ratios(seen, precision, prior, posterior);
    for (int b = 0; b < Pam::kBits; ++b) {
        signs[2 * b] = posterior[b];
        mapped[b] = posterior[b] > 0 ? splat(-1.0f) : splat(1.0f);
        llr[2 * b] = min(max(posterior[b] - prior[2 * b], splat(-kMostLlr)), splat(kMostLlr));
    }
    return Pam::level_of(mapped);
}

}  // namespace

Work Worker::run(const Job& job, const Input& input, const Detections& out) {
    [[maybe_unused]] const FlushDenormals flush;
    std::unique_ptr<Estimator>& estimator = estimators_[job.folded];
    if (!estimator) estimator = std::make_unique<Estimator>(config_, job.folded);
    estimator_ = estimator.get();
    estimator->work = Work{};
    band_ = job.band;
    input_ = input;
    out_ = out;
    std::vector<Index> frames(job.frames, job.frames + job.count);
    if (config_.kind == Kind::cascade) {
        cascade(std::move(frames));
    } else if (config_.kind == Kind::bpicnet) {
        run_bpicnet(frames, [&](const Group& group, Mask finished) {
            write(group, finished, estimator->mean.data());
            temper(group, finished, estimator->system.misfit());
        });
    } else if (config_.kind == Kind::banded_ep) {
        for_each_group(frames, [&](const Group& group) {
            estimator->banded_ep();
            write(group, ~Mask{}, estimator->mean.data());
            temper(group, ~Mask{}, soft_misfit());
        });
    } else {
        for_each_group(frames, [&](const Group& group) {
            estimator->mmse();
            // The MMSE estimate is biased towards zero, so decisions come from its unbiased form.
            write(group, ~Mask{}, estimator->observed.data());
        });
    }
    return estimator->work;
}

void Worker::temper(const Group& group, Mask chosen, Vec misfit) {
    const Index symbols = config_.frame.symbols(), bits = symbols * bits_per_symbol(config_.order);
    for (int i = 0; i < group.count; ++i) {
        if (chosen[i])
            temper_llrs(config_.order, symbols, misfit[i], out_.llr + group.frames[i] * bits,
                        estimator_->layers_run[i]);
    }
}

Vec Worker::soft_misfit() {
    BandSystem& system = estimator_->system;
    for (const int row : system.known.live_rows) {
        system.set_row(row, &estimator_->mean[Index{row} * system.layout.columns]);
    }
    system.multiply();
    return system.misfit();
}

// Decides each cell from `decisive`, and writes out the frames whose entry in `chosen` is set.
void Worker::write(const Group& group, Mask chosen, const CVec* decisive) {
    const Layout& layout = estimator_->system.layout;
    const KnownCells& known = estimator_->system.known;
    const Index symbols = config_.frame.symbols();
    int lanes[kLanes], lane_count = 0;
    Index frame_start[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) {
        const int i = layout.folded ? 0 : lane;
        if (i >= group.count || !chosen[i]) continue;
        frame_start[lane] = group.frames[i] * symbols;
        lanes[lane_count++] = lane;
    }
    const Detections out = out_;
    with_pam(config_.order, [&](auto pam) {
        constexpr int kBits = 2 * pam.kBits;
        for (int column = 0; column < layout.columns && lane_count; ++column) {
            Index start[kLanes];
            for (int i = 0; i < lane_count; ++i) {
                start[i] = frame_start[lanes[i]] + layout.column_start(column, lanes[i]);
            }
            for (const int row : known.live_rows) {
                const Index q = Index{row} * layout.columns + column;
                const Vec precision = 1.0f / estimator_->observed_variance[row];
                const CVec soft = estimator_->mean[q];
                const CVec& seen = estimator_->observed[q];
                const Vec* const prior = estimator_->prior(q);
                Vec llr[kBits], signs[kBits];
                CVec hard;
                for (int part = 0; part < 2; ++part) {
                    Vec CVec::* const axis = part ? &CVec::im : &CVec::re;
                    hard.*axis = prior ? decide_with_prior(pam, seen.*axis, precision, prior + part,
                                                           llr + part, signs + part)
                                       : decide(pam, seen.*axis, precision, decisive[q].*axis,
                                                llr + part, signs + part);
                }
                for (int i = 0; i < lane_count; ++i) {
                    const Index at = start[i] + row;
                    const int lane = lanes[i];
                    out.soft[at] = get_lane(soft, lane);
                    out.hard[at] = get_lane(hard, lane);
                    for (int b = 0; b < kBits; ++b) {
                        out.llr[at * kBits + b] = llr[b][lane];
                        out.bits[at * kBits + b] = signs[b][lane] > 0;
                    }
                }
            }
        }
        for (int i = 0; i < group.count && !config_.known.empty(); ++i) {
            for (Index q = 0, at = group.frames[i] * symbols; chosen[i] && q < symbols; ++q, ++at) {
                if (!config_.known[q]) continue;
                out.soft[at] = out.hard[at] = config_.known_values[q];
                std::fill_n(out.llr + at * kBits, kBits, 0.0f);
                std::fill_n(out.bits + at * kBits, kBits, 0);
            }
        }
    });
}

}  // namespace gr::otfs
