#include "long_dft.h"

#include <utility>

#include "butterflies.h"

namespace gr::otfs {

LongDft::LongDft(int size) : vectors_(size / kLanes), along_(vectors_), scratch_(vectors_) {
    for (int k = 0; k < vectors_; ++k)
        twiddles_.push_back(phasor(lane_index() * (-float(k) / size)));
}

// Point n = kLanes m + lane and bin k + vectors j: transform over m, apply the twiddles, then
// transform over the lanes.
void LongDft::forward(CVec* points) {
    along_.forward(points, 1, scratch_.data(), 1);
    for (int k = 0; k < vectors_; k += kLanes) {
        for (int i = k; i < k + kLanes; ++i) scratch_[i] = scratch_[i] * twiddles_[i];
        const float* const block = reinterpret_cast<const float*>(&scratch_[k]);
        Vec re[kLanes], im[kLanes];
        load_transposed(block, 2 * kLanes, re);
        load_transposed(block + kLanes, 2 * kLanes, im);
        CVec by_lane[kLanes], bins[kLanes];
#pragma GCC unroll 16
        for (int i = 0; i < kLanes; ++i) by_lane[i] = {re[i], im[i]};
        even_butterfly<kLanes, false>(by_lane, bins);
#pragma GCC unroll 16
        for (int i = 0; i < kLanes; ++i) points[k / kLanes + i * (vectors_ / kLanes)] = bins[i];
    }
}

void LongDft::inverse(CVec* points) {
    for (int k = 0; k < vectors_; ++k) std::swap(points[k].re, points[k].im);
    forward(points);
    for (int k = 0; k < vectors_; ++k) std::swap(points[k].re, points[k].im);
}

}  // namespace gr::otfs
