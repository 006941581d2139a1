#include "balancer.h"

namespace gr::otfs {
namespace {

constexpr float kPeak = 5;  // a sample above this times the block's mean power is a peak
// The least share of a block's energy that must lie away from peaks.
constexpr double kLeastUsed = 0.15;
constexpr double kKeep = 1 - 1.0 / 256;  // the sums' forgetting factor, from block to block
// Standard deviations by which an image must stand out to be corrected.
constexpr double kLeastDeviations = 4;
// The range of |w| that is corrected: -34 to -6 dB.
constexpr double kLeastImage = 0.02, kMostImage = 0.5;

}  // namespace

Balancer::Balancer(const CleanerConfig& config) : cell_(kCellSymbols * config.samples_per_symbol) {}

void Balancer::correct(Complex* samples, Index count) {
    while (count > 0) {
        const Index taken = std::min(count, kBlockCells * cell_ - block_.size());
        if (applied_ != Complex{}) {
            const CVec image = splat(applied_);
            for (Index n = 0; n < taken; n += kLanes) {
                const CVec x = load_partial(samples + n, taken - n);
                store_partial(x - image * conj(x), samples + n, taken - n);
            }
        }
        if (taken == kBlockCells * cell_) {  // a whole block needs no copy
            learn(samples);
        } else {
            block_.append(samples, taken);
        }
        samples += taken, count -= taken;
        if (block_.size() == kBlockCells * cell_) {
            learn(block_.data());
            block_.keep_first(0);
        }
    }
}

void Balancer::learn(const Complex* block) {
    const Index count = kBlockCells * cell_;
    Vec sum{};
    for (Index n = 0; n < count; n += kHalf) sum += load_pairs(block + n);
    const Vec centre = splat_pairs(pairs_total(sum) / float(count));
    struct {
        // Sums of re^2 and im^2, sums of re * im, and the highest power.
        Vec squares, products, peak;
    } cells[kBlockCells];
    Vec total{};
    for (Index c = 0; c < kBlockCells; ++c) {
        Vec squares{}, products{}, peak{};
        for (Index n = c * cell_; n < (c + 1) * cell_; n += kHalf) {
            const Vec x = load_pairs(block + n) - centre, other = swap_lanes<1>(x);
            squares += x * x;
            products += x * other;
            peak = max(peak, x * x + other * other);
        }
        cells[c] = {squares, products, peak};
        total += squares;
    }
    const Vec limit = lane_sum(total) * (kPeak / float(count));
    Vec energy{}, products{};
    double spread = 0;
    for (Index c = 1; c + 1 < kBlockCells; ++c) {
        if (any(max(max(cells[c - 1].peak, cells[c].peak), cells[c + 1].peak) > limit)) continue;
        energy += cells[c].squares, products += cells[c].products;
        const double own = lane_sum(cells[c].squares)[0];
        spread += own * own * (0.5 / kCellSymbols);
    }
    const double weight = lane_sum(energy)[0];
    // A burst begins or ends in this block.
    if (!(weight > kLeastUsed * lane_sum(total)[0])) return;
    // What is left of the image shows as E[x^2] = 2 (w - applied) E[|x|^2], to first order.
    const Complex parts = pairs_total(energy);
    const std::complex<double> left((parts.real() - parts.imag()) / 2, lane_sum(products)[0] / 2);
    weighted_ = kKeep * weighted_ + weight * std::complex<double>(applied_) + left;
    weight_ = kKeep * weight_ + weight;
    variance_ = kKeep * kKeep * variance_ + spread;
    const double size = std::abs(weighted_);
    const bool real =
        size > kLeastDeviations * std::sqrt(variance_) && size > kLeastImage * weight_;
    applied_ = real ? Complex(weighted_ / std::max(weight_, size / kMostImage)) : Complex{};
}

}  // namespace gr::otfs
