// LLRs in 8 bits, and vectors of them with saturating arithmetic.
#pragma once

#include <gnuradio/otfs/ldpc.h>

#include "shared/simd.h"

namespace gr::otfs {

using Levels = Level __attribute__((vector_size(4 * kLanes)));
using Sizes = std::uint8_t __attribute__((vector_size(4 * kLanes)));  // magnitudes
constexpr int kLevelLanes = 4 * kLanes;

constexpr float kLevelsPerNat = 6;
// A check must be able to overrule a bit's channel value, so its message may be larger.
constexpr Level kMostMessage = 63, kMostChannel = 56, kMostTotal = 127;

inline Levels load_levels(const Level* from) {
    Levels v;
    std::memcpy(&v, from, sizeof v);
    return v;
}
inline void store_levels(Level* to, Levels v) {
    std::memcpy(to, &v, sizeof v);
}
inline Sizes min_of(Sizes a, Sizes b) {
    return a < b ? a : b;
}
inline Sizes max_of(Sizes a, Sizes b) {
    return a > b ? a : b;
}
// Negates `a` where `sign` is negative.
inline Levels with_sign_of(Levels a, Levels sign) {
#if defined(__AVX2__) && !defined(__AVX512F__)
    return Levels(_mm256_sign_epi8(__m256i(a), __m256i(sign | 1)));
#else
    return sign < 0 ? Levels(-Sizes(a)) : a;
#endif
}
inline Sizes size_of(Levels a) {
#if defined(__AVX512F__)
    return Sizes(_mm512_abs_epi8(__m512i(a)));
#elif defined(__AVX2__)
    return Sizes(_mm256_abs_epi8(__m256i(a)));
#else
    return min_of(Sizes(a), -Sizes(a));
#endif
}

#if defined(OTFS_LANES) || !defined(__SSE2__)
inline Levels saturated(Levels overflows, Levels a, Levels wrapped) {
    return overflows < 0 ? (a >> 7) ^ kMostTotal : wrapped;
}
inline Levels add_saturated(Levels a, Levels b) {
    const Levels sum = Levels(Sizes(a) + Sizes(b));
    return saturated((a ^ sum) & (b ^ sum), a, sum);
}
inline Levels sub_saturated(Levels a, Levels b) {
    const Levels difference = Levels(Sizes(a) - Sizes(b));
    return saturated((a ^ b) & (a ^ difference), a, difference);
}
inline Sizes sub_saturated(Sizes a, Sizes b) {
    return max_of(a, b) - b;
}
inline Sizes half_of(Sizes a) {  // rounded up
    return a - (a >> 1);
}
#else
#if defined(__AVX512F__)
using Bytes = __m512i;
#define OTFS_BYTES(name) _mm512_##name
#elif defined(__AVX2__)
using Bytes = __m256i;
#define OTFS_BYTES(name) _mm256_##name
#else
using Bytes = __m128i;
#define OTFS_BYTES(name) _mm_##name
#endif
inline Levels add_saturated(Levels a, Levels b) {
    return Levels(OTFS_BYTES(adds_epi8)(Bytes(a), Bytes(b)));
}
inline Levels sub_saturated(Levels a, Levels b) {
    return Levels(OTFS_BYTES(subs_epi8)(Bytes(a), Bytes(b)));
}
inline Sizes sub_saturated(Sizes a, Sizes b) {
    return Sizes(OTFS_BYTES(subs_epu8)(Bytes(a), Bytes(b)));
}
inline Sizes half_of(Sizes a) {
    return Sizes(OTFS_BYTES(avg_epu8)(Bytes(a), Bytes{}));
}
#undef OTFS_BYTES
#endif

// Converts LLRs, each times its sign if `signs` is given, to levels. NaN becomes 0. It writes whole
// vectors, so `out` needs room for kLevelLanes more.
void quantise(const float* llr, const float* signs, Index count, Level* out);

}  // namespace gr::otfs
