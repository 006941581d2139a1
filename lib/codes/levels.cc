#include "levels.h"

#include <algorithm>

namespace gr::otfs {
namespace {

void quantise_vector(const float* llr, const float* signs, Level* out) {
    const Vec most = splat(float(kMostChannel));
    std::int32_t whole[kLevelLanes];
    for (int i = 0; i < kLevelLanes; i += kLanes) {
        const Vec ratio = signs ? load(llr + i) * load(signs + i) : load(llr + i);
        const Vec level = max(min(keep(ratio == ratio, ratio * -kLevelsPerNat), most), -most);
        const Vec rounded = level + kRounder;
        std::memcpy(whole + i, &rounded, sizeof rounded);
    }
    for (int i = 0; i < kLevelLanes; ++i) out[i] = Level(whole[i]);
}

}  // namespace

void quantise(const float* llr, const float* signs, Index count, Level* out) {
    Index i = 0;
    for (; i + kLevelLanes <= count; i += kLevelLanes)
        quantise_vector(llr + i, signs ? signs + i : nullptr, out + i);
    float last[kLevelLanes] = {};
    for (Index n = i; n < count; ++n) last[n - i] = llr[n] * (signs ? signs[n] : 1);
    quantise_vector(last, nullptr, out + i);
}

}  // namespace gr::otfs
