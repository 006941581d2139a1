// Turns a list of paths into the taps of a time-varying FIR filter.
#pragma once

#include "simd.h"

namespace gr::otfs {

// A complex signal as two arrays, so that vectors can run along time.
struct Planar {
    float* re;
    float* im;

    Planar from(Index n) const { return {re + n, im + n}; }
    CVec at(Index n) const { return {load(re + n), load(im + n)}; }
    void put(Index n, const CVec& z) const {
        store(re + n, z.re);
        store(im + n, z.im);
    }
};

inline float fraction(double turns) {
    return float(turns - std::nearbyint(turns));
}

// A vector of successive values of exp(j 2 pi (phase + n * step)), with phases in turns. Each
// value is a product of two fresh phasors, so no error builds up however long the tone runs.
class Tone {
public:
    Tone(Complex amplitude, double phase, double step)
        : phase_(phase),
          step_(step),
          stride_(lane_index() * fraction(step * kLanes)),
          fine_(phasor(lane_index() * fraction(step)) * splat(amplitude)) {}

    // Calls visit(n, values) for n = 0, kLanes, ... below `count`.
    template <class Visit>
    void run(Index count, Visit visit) const {
        for (Index n = 0; n < count;) {
            const CVec coarse = phasor(stride_ + fraction(phase_ + step_ * double(n)));
            for (int i = 0; i < kLanes && n < count; ++i, n += kLanes) {
                visit(n, fine_ * splat(get_lane(coarse, i)));
            }
        }
    }

private:
    double phase_, step_;
    Vec stride_;
    CVec fine_;
};

// The largest delay among one frame's paths of non-zero gain.
int longest_delay(const Paths& paths);

class TapSynthesiser {
public:
    // Writes scale * sum of h_i exp(j 2 pi k_i (n - d) / period) over the paths of delay d, for d
    // below `taps` and `count` values of n from `first`. `count` is a multiple of kLanes. Tap d's
    // real part starts at out + 2 d plane, and its imaginary part one plane later.
    void run(const Paths& paths, float scale, Index period, Index first, Index count, int taps,
             float* out, Index plane);

private:
    void interpolate(Planar knots, int spacing, Index count, Planar out);

    Buffer<float> knots_;
    Buffer<Vec> weights_;
    int weights_spacing_ = 0;
};

}  // namespace gr::otfs
