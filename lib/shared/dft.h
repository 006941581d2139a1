// kLanes discrete Fourier transforms at once, one in each lane.
//
// FFTW vectorises within interleaved complex data. The detectors keep real and imaginary parts
// apart with a frame in each lane, so that with FFTW every transform would need two transposes.
#pragma once

#include <vector>

#include "simd.h"

namespace gr::otfs {

// A mixed-radix Stockham transform of any length, not normalised. A prime factor p costs O(p) a
// point. Input and output must not overlap.
class Dft {
public:
    explicit Dft(int size);

    void forward(const CVec* in, Index in_stride, CVec* out, Index out_stride);
    void inverse(const CVec* in, Index in_stride, CVec* out, Index out_stride);

    struct Stage {
        int radix, groups, run;
        std::vector<Complex> roots;     // exp(j 2 pi r / radix)
        std::vector<Complex> twiddles;  // (groups, radix)
    };

private:
    template <bool Inverse>
    void dispatch(const CVec* in, Index in_stride, CVec* out, Index out_stride);
    template <bool Inverse>
    void transform(const CVec* in, Index in_stride, CVec* out, Index out_stride);

    int size_;
    std::vector<Stage> stages_;
    Buffer<CVec> scratch_;
};

}  // namespace gr::otfs
