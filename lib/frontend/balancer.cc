#include "balancer.h"

namespace gr::otfs {
namespace {

constexpr Index kCellSymbols = 8, kCells = 64;
constexpr float kPeak = 5;                              // times the block's mean power
constexpr double kLeastUsed = 0.15;                     // of the block's energy
constexpr double kKeep = 1 - 1.0 / 256;                 // of the sums, from block to block
constexpr double kSignificant = 4;                      // standard deviations
constexpr double kLeastImage = 0.02, kMostImage = 0.5;  // -34 and -6 dB

}  // namespace

Balancer::Balancer(const CleanerConfig& config) : cell_(kCellSymbols * config.samples_per_symbol) {}

void Balancer::correct(Complex* samples, Index count) {
    while (count > 0) {
        const Index taken = std::min(count, kCells * cell_ - Index(block_.size()));
        if (applied_ != Complex{}) {
            const CVec image = splat(applied_);
            for (Index n = 0; n < taken; n += kLanes) {
                Complex some[kLanes] = {};  // the same arithmetic wherever the stream is cut
                std::copy_n(samples + n, std::min<Index>(kLanes, taken - n), some);
                const CVec x = load_interleaved(some);
                merge(x - image * conj(x), samples + n, taken - n);
            }
        }
        block_.insert(block_.end(), samples, samples + taken);
        samples += taken, count -= taken;
        if (Index(block_.size()) == kCells * cell_) {
            learn();
            block_.clear();
        }
    }
}

void Balancer::learn() {
    CVec sum{};
    for (std::size_t n = 0; n < block_.size(); n += kLanes)
        sum = sum + load_interleaved(&block_[n]);
    const Complex mean = lane_total(sum) / float(block_.size());
    const CVec centre = splat(mean);
    Vec energies[kCells] = {}, peaks[kCells] = {}, total{};
    CVec squares[kCells] = {};
    for (Index c = 0; c < kCells; ++c) {
        for (Index n = c * cell_; n < (c + 1) * cell_; n += kLanes) {
            const CVec x = load_interleaved(&block_[n]) - centre;
            energies[c] += norm(x);
            peaks[c] = max(peaks[c], norm(x));
            squares[c] = squares[c] + x * x;
        }
        total += energies[c];
    }
    const Vec limit = lane_sum(total) * (kPeak / float(block_.size()));
    Vec energy{};
    CVec square{};
    double spread = 0;
    for (Index c = 1; c + 1 < kCells; ++c) {
        if (any(max(max(peaks[c - 1], peaks[c]), peaks[c + 1]) > limit)) continue;
        energy += energies[c], square = square + squares[c];
        spread += std::pow(double(lane_sum(energies[c])[0]), 2) / (2 * kCellSymbols);
    }
    const double weight = lane_sum(energy)[0];
    if (!(weight > kLeastUsed * lane_sum(total)[0])) return;  // a burst begins or ends in it
    // What is left of the image shows as E[x^2] = 2 (w - applied) E[|x|^2], to first order.
    const std::complex<double> left(lane_total(square) * 0.5f);
    weighted_ = kKeep * weighted_ + weight * std::complex<double>(applied_) + left;
    weight_ = kKeep * weight_ + weight;
    variance_ = kKeep * kKeep * variance_ + spread;
    const double size = std::abs(weighted_);
    const bool real = size > kSignificant * std::sqrt(variance_) && size > kLeastImage * weight_;
    applied_ = real ? Complex(weighted_ / std::max(weight_, size / kMostImage)) : Complex{};
}

}  // namespace gr::otfs
