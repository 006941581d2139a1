// DFTs of 2, 4, 8 and 16 points, on vectors in registers.
#pragma once

#include "simd.h"

namespace gr::otfs {

// a + j b and a - j b, in the order that the direction needs.
template <bool Inverse>
inline void quarter_turn(const CVec& a, const CVec& b, CVec& first, CVec& second) {
    const CVec plus{a.re - b.im, a.im + b.re}, minus{a.re + b.im, a.im - b.re};
    first = Inverse ? plus : minus;
    second = Inverse ? minus : plus;
}

template <bool Inverse>
__attribute__((always_inline)) inline void four_points(CVec a, CVec b, CVec c, CVec d, CVec* y) {
    y[0] = (a + c) + (b + d);
    y[2] = (a + c) - (b + d);
    quarter_turn<Inverse>(a - c, b - d, y[1], y[3]);
}

template <bool Inverse>
__attribute__((always_inline)) inline void eight_points(const CVec* x, CVec* y) {
    CVec even[4], odd[4];
    four_points<Inverse>(x[0], x[2], x[4], x[6], even);
    four_points<Inverse>(x[1], x[3], x[5], x[7], odd);
    const auto eighth_turn = [](const CVec& z) {
        const Vec sum = z.re + z.im, difference = z.re - z.im;
        return (Inverse ? CVec{difference, sum} : CVec{sum, -difference}) * splat(0.70710678f);
    };
    const CVec first = eighth_turn(odd[1]);
    y[0] = even[0] + odd[0], y[4] = even[0] - odd[0];
    y[1] = even[1] + first, y[5] = even[1] - first;
    quarter_turn<Inverse>(even[2], odd[2], y[2], y[6]);
    quarter_turn<Inverse>(even[3], eighth_turn(odd[3]), y[3], y[7]);
}

template <bool Inverse>
__attribute__((always_inline)) inline void sixteen_points(const CVec* x, CVec* y) {
    constexpr float kCosine[] = {1, 0.92387953f,  0.70710678f,  0.38268343f,
                                 0, -0.38268343f, -0.70710678f, -0.92387953f};
    CVec sums[8], differences[8], even[8], odd[8];
#pragma GCC unroll 8
    for (int n = 0; n < 8; ++n) {
        const float sine = kCosine[n > 4 ? n - 4 : 4 - n] * (Inverse ? 1 : -1);
        const CVec rest = x[n] - x[n + 8];
        sums[n] = x[n] + x[n + 8];
        differences[n] = n == 0   ? rest
                         : n == 4 ? CVec{-rest.im, rest.re} * splat(sine)
                                  : rest * splat(Complex(kCosine[n], sine));
    }
    eight_points<Inverse>(sums, even);
    eight_points<Inverse>(differences, odd);
#pragma GCC unroll 8
    for (int k = 0; k < 8; ++k) y[2 * k] = even[k], y[2 * k + 1] = odd[k];
}

template <int Size, bool Inverse>
__attribute__((always_inline)) inline void even_butterfly(const CVec* x, CVec* y) {
    if constexpr (Size == 2) y[0] = x[0] + x[1], y[1] = x[0] - x[1];
    if constexpr (Size == 4) four_points<Inverse>(x[0], x[1], x[2], x[3], y);
    if constexpr (Size == 8) eight_points<Inverse>(x, y);
    if constexpr (Size == 16) sixteen_points<Inverse>(x, y);
}

}  // namespace gr::otfs
