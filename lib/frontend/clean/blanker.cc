#include "blanker.h"

namespace gr::otfs {
namespace {

constexpr Index kEdgeSymbols = 2;  // how far before its cell an impulse may start
// An impulse exceeds the level by kLeastThreshold, and the signal's own peaks by kOverOwnPeak, in
// power.
constexpr float kLeastThreshold = 8, kOverOwnPeak = 3;
// The quantile of the cells' energies that is the signal's level. It ignores both impulses and the
// guard's quiet cells.
constexpr float kLevelQuantile = 0.7f;
// A sample's score for belonging to an impulse is its power over the level, capped at kMostScore,
// minus kScoreOffset.
constexpr float kMostScore = 12, kScoreOffset = 3.5f;

}  // namespace

Blanker::Blanker(const CleanerConfig& config)
    : cell_(kCellSymbols * config.samples_per_symbol),
      edge_(kEdgeSymbols * config.samples_per_symbol),
      reach_(std::max<Index>(config.level_symbols / kCellSymbols, 4)),
      threshold_(std::max(kLeastThreshold, kOverOwnPeak * config.peak_ratio)),
      past_(reach_) {}

inline float Blanker::energy(Index first, Vec* sum) const {
    const Vec offset = splat_pairs(offset_.value());
    Vec total{};
    for (Index n = first; n < first + cell_; n += kHalf) {
        const Vec x = load_pairs(&held_[n]);
        total += (x - offset) * (x - offset);
        if (sum) *sum += x;
    }
    return lane_sum(total)[0];
}

void Blanker::run(SampleQueue& out) {
    for (const Index size = held_.size(); next_ + cell_ <= size; next_ += cell_) {
        Vec sum = sum_;
        float own = energy(next_, &sum);
        if (own > threshold_ * level_) {  // always false for an infinite threshold, even in silence
            if (next_ + (reach_ + 1) * cell_ > size) break;
            examine(own);
            own = energy(next_, &(sum = sum_));
        }
        past_[oldest_] = own;
        oldest_ = oldest_ + 1 < reach_ ? oldest_ + 1 : 0;
        level_ += (own - level_) * (2 / float(reach_));
        sum_ = sum;
        if (++cells_ % kBlockCells == 0) {
            offset_.add(pairs_total(sum_) / float(kBlockCells * cell_));
            sum_ = Vec{};
        }
    }
    const Index done = std::max<Index>(next_ - edge_, 0);
    out.append(held_.data(), done);
    held_.drop_first(done);
    seen_ += done;
    next_ -= done;
}

void Blanker::flush(SampleQueue& out) {
    const Index whole = out.size() + held_.size();
    const Samples rest((reach_ + 3) * cell_, offset_.value());
    held_.append(rest.data(), Index(rest.size()));
    run(out);
    seen_ -= out.size() - whole;
    out.keep_first(whole);
}

// Called when the next cell is far above the running level. Blanks it if it starts an impulse, and
// not if the level has changed.
void Blanker::examine(float own) {
    std::vector<float> before = past_, after(reach_);
    for (Index c = 0; c < reach_; ++c) after[c] = energy(next_ + (c + 1) * cell_);
    const std::vector<float> in_order = after;
    level_ = std::max(quantile(before.data(), before.data() + reach_, kLevelQuantile),
                      quantile(after.data(), after.data() + reach_, kLevelQuantile));
    if (!(own > threshold_ * level_)) return;
    Index cells = 1;
    while (cells < reach_ && in_order[cells - 1] > kScoreOffset * level_) ++cells;
    blank(std::max<Index>(next_ - edge_, 0), next_ + (cells + 1) * cell_, level_ / float(cell_));
}

// Blanks the run of samples, between `first` and `last`, with the greatest sum of scores.
void Blanker::blank(Index first, Index last, float level) {
    Index start = first, best_start = first, best_end = first;
    float sum = 0, best = 0;
    for (Index n = first; n < last; ++n) {
        const float own = power(held_[n] - offset_.value());
        sum += (own > kMostScore * level ? kMostScore : level > 0 ? own / level : 0) - kScoreOffset;
        if (sum <= 0) sum = 0, start = n + 1;
        if (sum > best) best = sum, best_start = start, best_end = n + 1;
    }
    std::fill(held_.data() + best_start, held_.data() + best_end, offset_.value());
    blanked_ += best_end - best_start;
}

}  // namespace gr::otfs
