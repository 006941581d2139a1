// Vectors of floats and of complex numbers. The library is compiled with AVX-512 (16 lanes), with
// AVX2 (8) and with neither (4: SSE2 or NEON); everything that differs between them is in this
// file. OTFS_LANES sets the portable build's width, so that any CPU can test the 16-lane logic.
#pragma once

#include <gnuradio/otfs/frame.h>

#include <cmath>
#include <cstring>
#include <memory>
#include <utility>

#ifdef __SSE2__
#include <immintrin.h>
#endif

namespace gr::otfs {

#if defined(OTFS_LANES)
constexpr int kLanes = OTFS_LANES;
#elif defined(__AVX512F__)
constexpr int kLanes = 16;
#elif defined(__AVX2__)
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif
constexpr double kTwoPi = 6.283185307179586;
constexpr float kLog2e = 1.44269504f;

using Vec = float __attribute__((vector_size(4 * kLanes)));
using Unsigned = std::uint32_t __attribute__((vector_size(4 * kLanes)));
using Mask = std::int32_t __attribute__((vector_size(4 * kLanes)));  // comparisons give 0 or -1

constexpr Index round_up(Index n, Index multiple) {
    return (n + multiple - 1) / multiple * multiple;
}

inline Vec splat(float x) {
    return x - Vec{};
}
inline Vec load(const float* from) {
    Vec v;
    std::memcpy(&v, from, sizeof v);
    return v;
}
inline void store(float* to, Vec v) {
    std::memcpy(to, &v, sizeof v);
}
inline Vec abs(Vec x) {
    return Vec(Mask(x) & INT32_MAX);
}
inline Vec with_sign_of(Vec positive, Vec sign) {
    return Vec(Mask(positive) | (Mask(sign) & INT32_MIN));
}
inline Vec keep(Mask where, Vec x) {
    return Vec(Mask(x) & where);
}

template <int... Lane>
constexpr Mask make_lanes(std::integer_sequence<int, Lane...>) {
    return Mask{Lane...};
}
constexpr Mask kLane = make_lanes(std::make_integer_sequence<int, kLanes>{});
// A shuffle order that interleaves two vectors' lower halves.
constexpr Mask kZip = (kLane >> 1) + (kLane & 1) * kLanes;

inline Vec lane_index() {
    return __builtin_convertvector(kLane, Vec);
}

// Lane i takes lane order[i] of `low` followed by `high`.
__attribute__((always_inline)) inline Vec shuffle(Vec low, Vec high, Mask order) {
#ifdef __clang__
    Vec out{};
    for (int i = 0; i < kLanes; ++i) out[i] = (order[i] < kLanes ? low : high)[order[i] % kLanes];
    return out;
#else
    return __builtin_shuffle(low, high, order);
#endif
}

// Lane i takes the value of lane i ^ Distance.
template <int Distance>
inline Vec swap_lanes(Vec v) {
    return shuffle(v, v, kLane ^ Distance);
}

#if defined(__AVX512F__)
// The unmasked forms draw a false warning from GCC 12.
inline Vec min(Vec a, Vec b) {
    return _mm512_maskz_min_ps(0xffff, a, b);
}
inline Vec max(Vec a, Vec b) {
    return _mm512_maskz_max_ps(0xffff, a, b);
}
inline bool any(Mask m) {
    return _mm512_movepi32_mask(__m512i(m)) != 0;
}
#elif defined(__AVX2__)
inline Vec min(Vec a, Vec b) {
    return _mm256_min_ps(a, b);
}
inline Vec max(Vec a, Vec b) {
    return _mm256_max_ps(a, b);
}
inline bool any(Mask m) {
    return _mm256_movemask_ps(Vec(m)) != 0;
}
#else
inline Vec min(Vec a, Vec b) {
    return a < b ? a : b;
}
inline Vec max(Vec a, Vec b) {
    return a > b ? a : b;
}
inline bool any(Mask m) {
    int all = 0;
    for (int i = 0; i < kLanes; ++i) all |= m[i];
    return all != 0;
}
#endif

// Reads kLanes floats from each of kLanes rows; out[i] holds element i of every row.
#if defined(__AVX2__) && !defined(__AVX512F__)
inline void load_transposed(const float* rows, Index stride, Vec* out) {
    for (int half = 0; half < 8; half += 4) {
        Vec r[4];
        for (int i = 0; i < 4; ++i) {
            const __m128 low = _mm_loadu_ps(rows + i * stride + half);
            const __m128 high = _mm_loadu_ps(rows + (i + 4) * stride + half);
            r[i] = _mm256_set_m128(high, low);
        }
        const Vec a = _mm256_unpacklo_ps(r[0], r[1]), b = _mm256_unpackhi_ps(r[0], r[1]);
        const Vec c = _mm256_unpacklo_ps(r[2], r[3]), d = _mm256_unpackhi_ps(r[2], r[3]);
        out[half] = _mm256_shuffle_ps(a, c, 0x44);
        out[half + 1] = _mm256_shuffle_ps(a, c, 0xee);
        out[half + 2] = _mm256_shuffle_ps(b, d, 0x44);
        out[half + 3] = _mm256_shuffle_ps(b, d, 0xee);
    }
}
#else
inline void load_transposed(const float* rows, Index stride, Vec* out) {
    Vec now[kLanes], next[kLanes];
#pragma GCC unroll 16
    for (int i = 0; i < kLanes; ++i) now[i] = load(rows + i * stride);
#pragma GCC unroll 4
    // Each perfect shuffle rotates the index by one bit.
    for (int done = 1; done < kLanes; done *= 2) {
#pragma GCC unroll 8
        for (int i = 0; i < kLanes / 2; ++i) {
            next[2 * i] = shuffle(now[i], now[i + kLanes / 2], kZip);
            next[2 * i + 1] = shuffle(now[i], now[i + kLanes / 2], kZip + kLanes / 2);
        }
#pragma GCC unroll 16
        for (int i = 0; i < kLanes; ++i) now[i] = next[i];
    }
#pragma GCC unroll 16
    for (int i = 0; i < kLanes; ++i) out[i] = now[i];
}
#endif

// The sum over the lanes, in every lane.
template <int Distance = kLanes / 2>
inline Vec lane_sum(Vec v) {
    v += swap_lanes<Distance>(v);
    if constexpr (Distance > 1) return lane_sum<Distance / 2>(v);
    return v;
}

template <int Distance = kLanes / 2>
inline Vec lane_max(Vec v) {
    v = max(v, swap_lanes<Distance>(v));
    if constexpr (Distance > 1) return lane_max<Distance / 2>(v);
    return v;
}

// Lane i takes the value of lane i + by, cyclically.
inline Vec rotate_lanes(Vec v, int by) {
    return shuffle(v, v, (kLane + by) & (kLanes - 1));
}

// Adding this leaves a float's integer part in its low mantissa bits.
constexpr float kRounder = 12582912.0f;

// Rounds to the nearest integer, for |x| < 2^22.
inline Vec round(Vec x) {
    return (x + kRounder) - kRounder;
}

// 2^x for x <= 0, within 1e-4; never below 2^-40, so that products stay clear of denormals.
inline Vec exp2_negative(Vec x) {
    x = max(x, splat(-40.0f));
    const Vec shifted = x + kRounder;
    const Vec f = x - (shifted - kRounder);
    const Vec power = ((0.05517167f * f + 0.24261113f) * f + 0.69326097f) * f + 0.99992806f;
    return Vec(Unsigned(power) + (Unsigned(shifted) << 23));
}

// Real and imaginary parts apart, so that a complex product needs no shuffles.
struct CVec {
    Vec re, im;
};

inline CVec splat(Complex z) {
    return {splat(z.real()), splat(z.imag())};
}
inline CVec operator+(const CVec& a, const CVec& b) {
    return {a.re + b.re, a.im + b.im};
}
inline CVec operator-(const CVec& a, const CVec& b) {
    return {a.re - b.re, a.im - b.im};
}
inline CVec operator*(const CVec& a, Vec b) {
    return {a.re * b, a.im * b};
}
inline CVec operator*(const CVec& a, const CVec& b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
inline CVec conj(const CVec& a) {
    return {a.re, -a.im};
}
inline Vec norm(const CVec& a) {
    return a.re * a.re + a.im * a.im;
}
inline Vec real_dot(const CVec& a, const CVec& b) {
    return a.re * b.re + a.im * b.im;
}
inline CVec keep(Mask where, const CVec& a) {
    return {keep(where, a.re), keep(where, a.im)};
}
inline CVec select(Mask where, const CVec& a, const CVec& b) {
    return {where ? a.re : b.re, where ? a.im : b.im};
}
inline Complex lane_total(const CVec& z) {
    return {lane_sum(z.re)[0], lane_sum(z.im)[0]};
}

inline Complex get_lane(const CVec& a, int lane) {
    return {a.re[lane], a.im[lane]};
}
inline void set_lane(CVec& a, int lane, Complex z) {
    a.re[lane] = z.real();
    a.im[lane] = z.imag();
}

// Load and store the first `count` lanes, or all if it is larger. Other lanes load as 0.
#if defined(__AVX512F__)
inline Vec load_first(const float* from, Index count) {
    return _mm512_maskz_loadu_ps(
        _mm512_cmplt_epi32_mask(__m512i(kLane), _mm512_set1_epi32(int(count))), from);
}
inline void store_first(float* to, Vec v, Index count) {
    _mm512_mask_storeu_ps(
        to, _mm512_cmplt_epi32_mask(__m512i(kLane), _mm512_set1_epi32(int(count))), v);
}
#else
inline Vec load_first(const float* from, Index count) {
#if defined(__AVX2__)
    return _mm256_maskload_ps(from, __m256i(kLane < int(count)));
#else
    Vec v{};
    for (int i = 0; i < kLanes && i < count; ++i) v[i] = from[i];
    return v;
#endif
}
// AVX2's masked store is slow on AMD's processors.
inline void store_first(float* to, Vec v, Index count) {
    if (count >= kLanes) return store(to, v);
    for (int i = 0; i < kLanes; ++i) {
        if (i < count) to[i] = v[i];
    }
}
#endif

inline CVec deinterleave(Vec low, Vec high) {
    return {shuffle(low, high, kLane * 2), shuffle(low, high, kLane * 2 + 1)};
}
// Lane i is sample i.
inline CVec load_interleaved(const Complex* from) {
    const float* const parts = reinterpret_cast<const float*>(from);
    return deinterleave(load(parts), load(parts + kLanes));
}
inline void store_interleaved(Complex* to, const CVec& z) {
    float* const parts = reinterpret_cast<float*>(to);
    store(parts, shuffle(z.re, z.im, kZip));
    store(parts + kLanes, shuffle(z.re, z.im, kZip + kLanes / 2));
}

// sum += a * b, and sum -= a * b. Without the assembly, GCC reloads a factor at each use and moves
// the sums between registers, and that limits a loop's speed.
#ifdef __AVX2__
inline void add_product(Vec& sum, Vec a, Vec b) {
    asm("vfmadd231ps %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
}
inline void sub_product(Vec& sum, Vec a, Vec b) {
    asm("vfnmadd231ps %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
}
#else
inline void add_product(Vec& sum, Vec a, Vec b) {
    sum += a * b;
}
inline void sub_product(Vec& sum, Vec a, Vec b) {
    sum -= a * b;
}
#endif

inline void add_product(CVec& sum, CVec a, Vec b) {
    add_product(sum.re, a.re, b), add_product(sum.im, a.im, b);
}
inline void add_product(CVec& sum, CVec a, CVec b) {
    add_product(sum.re, a.re, b.re), add_product(sum.im, a.re, b.im);
    sub_product(sum.re, a.im, b.im), add_product(sum.im, a.im, b.re);
}
inline void sub_product(CVec& sum, CVec a, CVec b) {
    sub_product(sum.re, a.re, b.re), sub_product(sum.im, a.re, b.im);
    add_product(sum.re, a.im, b.im), sub_product(sum.im, a.im, b.re);
}
// sum += conj(a) * b, and sum -= conj(a) * b.
inline void add_conj_product(CVec& sum, CVec a, CVec b) {
    add_product(sum.re, a.re, b.re), add_product(sum.im, a.re, b.im);
    add_product(sum.re, a.im, b.im), sub_product(sum.im, a.im, b.re);
}
inline void sub_conj_product(CVec& sum, CVec a, CVec b) {
    sub_product(sum.re, a.re, b.re), sub_product(sum.im, a.re, b.im);
    sub_product(sum.re, a.im, b.im), add_product(sum.im, a.im, b.re);
}

// exp(j 2 pi turns) to float accuracy: Taylor series about the nearest half turn.
inline CVec phasor(Vec turns) {
    const Vec shifted = 2.0f * turns + kRounder;
    const Vec x = (turns - 0.5f * (shifted - kRounder)) * float(kTwoPi), s = x * x;
    const Vec sign = (Mask(shifted) & 1) != 0 ? splat(-1.0f) : splat(1.0f);
    Vec c = s * (1.0f / 479001600) - 1.0f / 3628800, t = s * (-1.0f / 39916800) + 1.0f / 362880;
    c = ((((c * s + 1.0f / 40320) * s - 1.0f / 720) * s + 1.0f / 24) * s - 0.5f) * s + 1.0f;
    t = (((t * s - 1.0f / 5040) * s + 1.0f / 120) * s - 1.0f / 6) * s + 1.0f;
    return {c * sign, t * (x * sign)};
}

// Storage that only grows. It is left uninitialised, so pages that are never used cost nothing.
template <class T>
class Buffer {
public:
    T* reserve(Index count) {
        if (count > size_) {
            data_.reset();
            size_ = 0;
            data_.reset(new T[count]);
            size_ = count;
        }
        return data();
    }
    T* zeros(Index count) {
        if (count > 0) std::memset(static_cast<void*>(reserve(count)), 0, count * sizeof(T));
        return data();
    }
    T* data() const { return data_.get(); }
    T& operator[](Index i) const { return data_[i]; }

private:
    std::unique_ptr<T[]> data_;
    Index size_ = 0;
};

// Decaying recursions pass through denormals, which x86 handles a hundred times more slowly.
class FlushDenormals {
#ifdef __SSE2__
public:
    FlushDenormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | 0x8040); }
    ~FlushDenormals() { _mm_setcsr(saved_); }

private:
    unsigned saved_;
#endif
};

}  // namespace gr::otfs
