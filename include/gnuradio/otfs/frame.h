// The shapes that every kernel shares. Kernels trust their arguments: the bindings check them.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::otfs {

using Complex = std::complex<float>;
using Index = std::ptrdiff_t;

// An L x K delay-Doppler grid, with symbol (l, k) at index k * L + l.
struct Frame {
    int delay_bins;
    int doppler_bins;
    int cp_len;

    Index symbols() const { return Index{delay_bins} * doppler_bins; }
    Index samples() const { return symbols() + cp_len; }
};

// `count` paths for each frame, frame after frame. Paths of zero gain are padding.
struct Paths {
    const Complex* gain;
    const std::int32_t* delay;  // samples
    const float* doppler;       // bins
    Index count;

    // The paths from frame `frame` onwards.
    Paths from(Index frame) const {
        return {gain + frame * count, delay + frame * count, doppler + frame * count, count};
    }
};

}  // namespace gr::otfs
