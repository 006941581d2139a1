// Helpers for complex signals: separate real and imaginary planes, partial loads and stores, and an
// oscillator.
#pragma once

#include <algorithm>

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

// The distance from the nearest whole turn, from -1/2 to 1/2.
inline float fraction(double turns) {
    return float(turns - std::nearbyint(turns));
}

// Generates amplitude * exp(j 2 pi (phase + n * step)), kLanes values at a time, with phases in
// turns. Each value is a product of two fresh phasors, so no error builds up however long it runs.
class Oscillator {
public:
    Oscillator(Complex amplitude, double phase, double step)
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

// These two replace std::norm and std::complex's product, whose handling of infinities is slow.
inline float power(Complex z) {
    return z.real() * z.real() + z.imag() * z.imag();
}
inline Complex fast_product(Complex a, Complex b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

// exp(j 2 pi turns).
inline Complex turned(double turns) {
    return std::polar(1.0f, float(kTwoPi) * fraction(turns));
}

// Copies into planes of `padded` samples, zeros after the last.
inline Planar split(const Complex* in, Index count, Index padded, Buffer<float>& storage) {
    storage.reserve(2 * padded);
    const Planar out{storage.data(), storage.data() + padded};
    Index n = 0;
    for (; n + kLanes <= count; n += kLanes) out.put(n, load_interleaved(in + n));
    for (; n < count; ++n) {
        out.re[n] = in[n].real();
        out.im[n] = in[n].imag();
    }
    std::fill(out.re + count, out.re + padded, 0.0f);
    std::fill(out.im + count, out.im + padded, 0.0f);
    return out;
}

// Loads up to `left` samples, and zeroes the other lanes.
inline CVec load_partial(const Complex* in, Index left) {
    if (left >= kLanes) return load_interleaved(in);
    const float* const parts = reinterpret_cast<const float*>(in);
    return deinterleave(load_first(parts, 2 * left),
                        left > kLanes / 2 ? load_first(parts + kLanes, 2 * left - kLanes) : Vec{});
}

// Stores up to `room` lanes of z.
inline void store_partial(const CVec& z, Complex* out, Index room) {
    if (room >= kLanes) return store_interleaved(out, z);
    float* const parts = reinterpret_cast<float*>(out);
    store_first(parts, shuffle(z.re, z.im, kZip), 2 * room);
    if (room > kLanes / 2)
        store_first(parts + kLanes, shuffle(z.re, z.im, kZip + kLanes / 2), 2 * room - kLanes);
}

}  // namespace gr::otfs
