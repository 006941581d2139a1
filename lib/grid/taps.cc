#include "taps.h"

#include <algorithm>
#include <vector>

namespace gr::otfs {
namespace {

// Six-point Lagrange interpolation is within 4e-6 of a tone that turns 0.3 rad between knots.
constexpr int kPoints = 6, kPointsBefore = 2;
constexpr double kMostTurn = 0.3 / kTwoPi;
constexpr Index kMostShared = 1 << 17;  // the values of shared tones that are held at once

// The samples between the knots at which paths are summed, and between which taps are interpolated.
// It is 1 unless many slow paths share a tap.
int knot_spacing(const Paths& paths, Index period) {
    const int taps = longest_delay(paths) + 1;
    Index used = 0;
    float fastest = 0;
    for (Index i = 0; i < paths.count; ++i) {
        if (paths.gain[i] == Complex{}) continue;
        ++used;
        fastest = std::max(fastest, std::abs(paths.doppler[i]));
    }
    for (int spacing = 32; spacing >= 4 && used >= 4 * taps; spacing /= 2) {
        if (fastest * spacing <= kMostTurn * period) return spacing;
    }
    return 1;
}

Planar tap(float* planes, Index plane, int delay) {
    return {planes + 2 * delay * plane, planes + (2 * delay + 1) * plane};
}

// Sums the paths by a recurrence, for frames so short that its rounding cannot build up. Most of
// the work is then each path's starting values, so those are computed one path to a lane. Returns a
// mask with a bit for each tap written.
std::uint64_t sum_paths_short(const Paths& paths, float scale, double per_bin, Index first,
                              Index count, float* out, Index plane) {
    std::uint64_t written = 0;
    for (Index group = 0; group < paths.count; group += kLanes) {
        const int lanes = int(std::min<Index>(kLanes, paths.count - group));
        Vec step{}, stride{}, phase{};
        CVec gain{};
        for (int i = 0; i < lanes; ++i) {
            const double turns = paths.doppler[group + i] * per_bin;
            step[i] = fraction(turns);
            stride[i] = fraction(turns * kLanes);
            phase[i] = fraction(turns * double(first - paths.delay[group + i]));
            set_lane(gain, i, paths.gain[group + i] * scale);
        }
        const CVec start = gain * phasor(phase), advance = phasor(stride);
        CVec tones[kLanes];
        for (int i = 0; i < lanes; ++i) {
            tones[i] = phasor(lane_index() * step[i]) * splat(get_lane(start, i));
        }
        for (int i = 0; i < lanes; ++i) {
            if (paths.gain[group + i] == Complex{}) continue;
            const Planar sum = tap(out, plane, paths.delay[group + i]);
            const CVec turn = splat(get_lane(advance, i));
            CVec z = tones[i];
            const std::uint64_t own = std::uint64_t{1} << paths.delay[group + i];
            const Mask begun = Mask{} - int((written & own) != 0);
            for (Index n = 0; n < count; n += kLanes, z = z * turn)
                sum.put(n, keep(begun, sum.at(n)) + z);
            written |= own;
        }
    }
    return written;
}

// A batch pads its frames with paths of no gain, which must not change how a frame is summed. The
// result is valid until the thread's next call.
Paths without_zeros(const Paths& paths) {
    thread_local std::vector<Complex> gain;
    thread_local std::vector<std::int32_t> delay;
    thread_local std::vector<float> doppler;
    gain.resize(paths.count), delay.resize(paths.count), doppler.resize(paths.count);
    Index used = 0;
    for (Index i = 0; i < paths.count; used += paths.gain[i++] != Complex{})
        gain[used] = paths.gain[i], delay[used] = paths.delay[i], doppler[used] = paths.doppler[i];
    return {gain.data(), delay.data(), doppler.data(), used};
}

// In a channel estimate, every tap has paths with the same Doppler shifts. Returns how many, if
// there are several such taps, or else 0.
Index shared_shifts(const Paths& paths) {
    Index each = 1;
    while (each < paths.count && paths.delay[each] == paths.delay[0]) ++each;
    if (each < 2 || each >= paths.count || paths.count % each) return 0;
    for (Index i = each; i < paths.count; ++i) {
        if (paths.doppler[i] != paths.doppler[i - each] ||
            paths.delay[i] != paths.delay[i / each * each])
            return 0;
    }
    return each;
}

// Makes each shift's tone once. A tap is then a weighted sum of those.
void sum_shared(const Paths& paths, Index each, float scale, double per_bin, Index first,
                int spacing, Index count, float* out, Index plane) {
    constexpr int kTogether = 4;  // vectors, to hide the latency of multiply-adds
    thread_local Buffer<CVec> tone_storage;
    thread_local Buffer<Complex> gain_storage;
    const Index vectors = round_up(count / kLanes, kTogether);
    CVec* const tones = tone_storage.reserve(each * vectors);
    Complex* const gains = gain_storage.reserve(round_up(each, kLanes));
    for (Index p = 0; p < each; ++p) {
        const double step = paths.doppler[p] * per_bin;
        Oscillator(scale, step * double(first), step * spacing)
            .run(vectors * kLanes, [&](Index n, const CVec& z) {
                tones[(n / kLanes / kTogether * each + p) * kTogether + n / kLanes % kTogether] = z;
            });
    }
    for (Index i = 0; i < paths.count; i += each) {
        for (Index p = 0; p < each; p += kLanes) {
            const Vec turns =
                load_first(paths.doppler + p, each - p) * float(-per_bin * paths.delay[i]);
            store_interleaved(gains + p,
                              load_partial(paths.gain + i + p, each - p) * phasor(turns));
        }
        const Planar tap_sum = tap(out, plane, paths.delay[i]);
        for (Index v = 0; v < vectors; v += kTogether) {
            CVec sum[kTogether] = {};
            for (Index p = 0; p < each; ++p) {
                const CVec gain = splat(gains[p]);
                for (int k = 0; k < kTogether; ++k)
                    add_product(sum[k], gain, tones[v * each + p * kTogether + k]);
            }
            for (Index k = 0, n = v * kLanes; k < kTogether && n < count; ++k, n += kLanes)
                tap_sum.put(n, tap_sum.at(n) + sum[k]);
        }
    }
}

void sum_paths(const Paths& paths, float scale, Index period, Index first, int spacing, Index count,
               int taps, float* out, Index plane) {
    const double per_bin = 1.0 / double(period);
    const bool is_short = spacing == 1 && count <= 12 * kLanes && taps <= 64;
    const std::uint64_t written =
        is_short ? sum_paths_short(paths, scale, per_bin, first, count, out, plane) : 0;
    for (int part = 0; part < 2 * taps; ++part) {
        if (!is_short || !(written >> part / 2 & 1)) std::fill_n(out + part * plane, count, 0.0f);
    }
    if (is_short) return;
    const Paths used = without_zeros(paths);
    if (const Index each = shared_shifts(used); each && each * count <= kMostShared)
        return sum_shared(used, each, scale, per_bin, first, spacing, count, out, plane);
    for (Index i = 0; i < paths.count; ++i) {
        if (paths.gain[i] == Complex{}) continue;
        const double step = paths.doppler[i] * per_bin;
        const Planar sum = tap(out, plane, paths.delay[i]);
        Oscillator(paths.gain[i] * scale, step * double(first - paths.delay[i]), step * spacing)
            .run(count, [&](Index n, const CVec& z) { sum.put(n, sum.at(n) + z); });
    }
}

}  // namespace

int longest_delay(const Paths& paths) {
    int longest = 0;
    for (Index i = 0; i < paths.count; ++i) {
        if (paths.gain[i] != Complex{}) longest = std::max(longest, paths.delay[i]);
    }
    return longest;
}

void TapSynthesiser::run(const Paths& paths, float scale, Index period, Index first, Index count,
                         int taps, float* out, Index plane) {
    const int spacing = knot_spacing(paths, period);
    if (spacing == 1) return sum_paths(paths, scale, period, first, 1, count, taps, out, plane);
    const Index knots = round_up(count / spacing + kPoints + 1, kLanes);
    knots_.reserve(2 * taps * knots + kLanes);
    sum_paths(paths, scale, period, first - kPointsBefore * spacing, spacing, knots, taps,
              knots_.data(), knots);
    for (int d = 0; d < taps; ++d) {
        interpolate(tap(knots_.data(), knots, d), spacing, count, tap(out, plane, d));
    }
}

void TapSynthesiser::interpolate(Planar knots, int spacing, Index count, Planar out) {
    if (spacing != weights_spacing_) {
        Vec* weight = weights_.reserve(round_up(spacing, kLanes) / kLanes * kPoints);
        for (int n = 0; n < spacing; n += kLanes) {
            const Vec t =
                __builtin_convertvector((kLane + n) & (spacing - 1), Vec) / float(spacing) +
                float(kPointsBefore);
            for (int i = 0; i < kPoints; ++i, ++weight) {
                *weight = splat(1.0f);
                for (int j = 0; j < kPoints; ++j) {
                    if (j != i) *weight *= (t - float(j)) / float(i - j);
                }
            }
        }
        weights_spacing_ = spacing;
    }
    if (spacing < kLanes) {  // a vector then spans several knots
        const Mask own = kLane / spacing;
        for (Index n = 0, knot = 0; n < count; n += kLanes, knot += kLanes / spacing) {
            CVec sum{};
            for (int i = 0; i < kPoints; ++i) {
                const CVec z = knots.at(knot + i);
                add_product(sum, CVec{shuffle(z.re, z.re, own), shuffle(z.im, z.im, own)},
                            weights_[i]);
            }
            out.put(n, sum);
        }
        return;
    }
    for (Index n = 0, knot = 0; n < count; ++knot) {
        CVec near[kPoints];
        for (int i = 0; i < kPoints; ++i) {
            near[i] = {splat(knots.re[knot + i]), splat(knots.im[knot + i])};
        }
        const Vec* weight = weights_.data();
        for (const Index end = std::min(count, n + spacing); n < end; n += kLanes) {
            CVec sum{};
            for (const CVec& z : near) sum = sum + z * *weight++;
            out.put(n, sum);
        }
    }
}

}  // namespace gr::otfs
