// Helpers for buffers of interleaved complex samples.
#pragma once

#include <gnuradio/otfs/output.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "planes.h"

namespace gr::otfs {

using Samples = std::vector<Complex>;

// Samples that are added at the end and dropped at the start. A vector would first zero its new
// elements, or copy them part by part.
class SampleQueue {
public:
    Index size() const { return samples_.size; }
    Complex* data() const { return samples_.data(); }
    Complex& operator[](Index n) const { return data()[n]; }

    void reserve(Index count) {
        if (count <= room_) return;
        const Output<Complex> old = std::move(samples_);
        std::copy_n(old.data(), old.size, samples_.make(room_ = count));
        samples_.size = old.size;
    }
    void append(const Complex* from, Index count) {
        if (size() + count > room_) reserve(2 * (size() + count));
        std::copy_n(from, count, data() + std::exchange(samples_.size, size() + count));
    }
    void keep_first(Index count) { samples_.size = count; }
    void drop_first(Index count) {
        if (count > 0) std::copy(data() + count, data() + size(), data());
        samples_.size -= count;
    }
    Output<Complex> release() && { return std::move(samples_); }

private:
    Output<Complex> samples_;
    Index room_ = 0;
};

// Returns the value below which `share` of the values lie. It reorders them.
inline float quantile(float* first, float* last, float share) {
    float* const at = first + Index(share * float(last - first));
    std::nth_element(first, at, last);
    return *at;
}

// The interleaved samples in one Vec. The blanker's and the balancer's cells may be shorter than a
// CVec, so they work on samples in this form.
constexpr int kHalf = kLanes / 2;

inline Vec load_pairs(const Complex* from) {
    return load(reinterpret_cast<const float*>(from));
}
inline Vec splat_pairs(Complex z) {
    return shuffle(splat(z.real()), splat(z.imag()), kZip);
}
inline Complex pairs_total(Vec v) {
    return lane_total({keep((kLane & 1) == 0, v), keep((kLane & 1) == 1, v)});
}

}  // namespace gr::otfs
