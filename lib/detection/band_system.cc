#include "band_system.h"

#include <algorithm>
#include <cfloat>

namespace gr::otfs {
namespace {

// Bounds, relative to the channel's power, that keep single precision finite and G + sigma^2 I
// positive definite.
constexpr double kLeastNoise = 1e-5, kMostNoise = 1e8;
constexpr float kLeastGain = 1e-8f, kLargestSample = 1e4f;
constexpr int kBlock = 4;  // samples worked on together, to hide the latency of multiply-adds

// What brings a frame's channel to unit power; 0 if the frame is of no use.
float frame_scale(const Input& input, Index frame, Index symbols) {
    const Paths paths = input.paths.from(frame);
    double power = 0;
    int broken = !(input.noise_var[frame] <= FLT_MAX);
    for (Index i = 0; i < paths.count; ++i) {
        const double re = paths.gain[i].real(), im = paths.gain[i].imag();
        power += re * re + im * im;
        broken |= !(std::abs(paths.doppler[i]) <= FLT_MAX);
    }
    const float* y = reinterpret_cast<const float*>(input.received + frame * symbols);
    for (Index i = 0; i < 2 * symbols; ++i) broken |= !(std::abs(y[i]) <= FLT_MAX);
    return !broken && power > 1e-70 && power < 1e70 ? float(1 / std::sqrt(power)) : 0.0f;
}

}  // namespace

BandSystem::BandSystem(const DetectorConfig& config, bool folded)
    : layout(config.frame, folded), known(config, layout) {
    gain_.reserve(layout.rows);
    row_.reserve(layout.columns);
}

void BandSystem::load(const Input& input, const Index* frames, int count, int half_width) {
    band_ = half_width;
    Vec scale{};
    noise_ = splat(1.0f);
    for (int i = 0; i < count; ++i) {
        const double s = frame_scale(input, frames[i], Index{layout.rows} * layout.doppler_bins);
        if (s == 0) continue;
        scale[i] = float(s);
        noise_[i] = float(std::clamp(input.noise_var[frames[i]] * s * s, kLeastNoise, kMostNoise));
    }
    if (layout.folded) {
        scale = splat(scale[0]);
        noise_ = splat(noise_[0]);
    }
    gather_taps(input, frames, count, scale);
    gather_received(input, frames, count, scale);
    cancel_known();

    CVec* const y = residual_.data();
    Vec energy{};
    for (Index n = 0; n < layout.size; ++n) energy += norm(y[n]);
    energy_ = layout.frame_sum(energy);
    layout.extend_after(y, band_);
    matched_.zeros(layout.size + kBlock);
    add_matched(y);
    form_gram();
    x_.zeros(layout.size + 2 * band_ + kBlock);
}

void BandSystem::gather_taps(const Input& input, const Index* frames, int count, Vec scale) {
    const Index size = layout.size, symbols = Index{layout.rows} * layout.doppler_bins;
    const Index whole = round_up(size, kLanes), lane_stride = layout.folded ? size : whole;
    const Index plane = (whole + 2) * kLanes;
    const int taps = band_ + 1;
    // The Gram matrix is not formed yet, so its storage serves to stage the taps.
    float* const staged = reinterpret_cast<float*>(gram_.reserve((whole + taps + kBlock) * taps));
    for (int i = 0; i < layout.frames(); ++i) {
        const Paths paths = i < count && scale[i] > 0 ? input.paths.from(frames[i]) : Paths{};
        synthesiser_.run(paths, scale[i], symbols, 0, layout.folded ? symbols : whole, taps,
                         staged + i * lane_stride, plane);
    }
    tap_stride_ = (whole + 2 * band_ + kBlock) | 1;
    taps_.reserve(taps * tap_stride_);
    for (int d = 0; d < taps; ++d) {
        CVec* const by_output = tap(d) - d;
        for (Index n = 0; n < size; n += kLanes) {
            Vec re[kLanes], im[kLanes];
            load_transposed(staged + 2 * d * plane + n, lane_stride, re);
            load_transposed(staged + (2 * d + 1) * plane + n, lane_stride, im);
            for (int i = 0; i < kLanes; ++i) by_output[n + i] = {re[i], im[i]};
        }
        layout.extend_after(by_output, d);
    }
}

void BandSystem::gather_received(const Input& input, const Index* frames, int count, Vec scale) {
    const Index symbols = Index{layout.rows} * layout.doppler_bins;
    const Complex* source[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) {
        source[lane] = input.received + frames[lane < count ? lane : 0] * symbols;
    }
    const Vec limit = splat(kLargestSample);
    CVec* const y = residual_.reserve(layout.size + band_ + kBlock);
    std::fill_n(y + layout.size, band_ + kBlock, CVec{});
    for (int row = 0; row < layout.rows; ++row) {
        for (int column = 0; column < layout.columns; ++column) {
            CVec z{};
#pragma GCC unroll 8
            for (int lane = 0; lane < kLanes; ++lane) {
                set_lane(z, lane, source[lane][layout.column_start(column, lane) + row]);
            }
            z = keep(scale > 0, z * scale);
            row_[column] = {min(max(z.re, -limit), limit), min(max(z.im, -limit), limit)};
        }
        layout.row_to_time(row, row_.data(), y);
    }
}

// Subtracts the known cells' echoes from y, and removes the wholly known rows from H.
void BandSystem::cancel_known() {
    const Index size = layout.size;
    CVec* const y = residual_.data();
    for (const Index m : known.sounding) {
        for (int d = 0; d <= band_; ++d) sub_product(y[m + d], tap(d)[m], known.signal[m]);
    }
    for (int i = 0; i < band_; ++i) y[i] = y[i] + layout.neighbour(y[size + i], -1);
    for (int d = 0; d <= band_; ++d) {
        for (int row = 0; row < layout.rows; ++row) {
            if (known.unknown_share[row] > 0) continue;
            for (Index m = row; m < size; m += layout.rows) tap(d)[m] = CVec{};
        }
        layout.extend_after(tap(d), band_);
        std::fill_n(tap(d) + size + band_, kBlock, CVec{});
    }
}

void BandSystem::add_matched(const CVec* signal) {
    for (Index m = 0; m < layout.size; m += kBlock) {
        CVec sum[kBlock];
        for (int i = 0; i < kBlock; ++i) sum[i] = matched_[m + i];
        for (int d = 0; d <= band_; ++d) {
            for (int i = 0; i < kBlock; ++i) {
                add_conj_product(sum[i], tap(d)[m + i], signal[m + i + d]);
            }
        }
        for (int i = 0; i < kBlock; ++i) matched_[m + i] = sum[i];
    }
}

void BandSystem::form_gram() {
    const Index size = layout.size, width = band_ + 1, stride = tap_stride_;
    CVec* const gram = gram_.data() + band_ * width;
    for (Index m = 0; m < size; m += kBlock) {
        for (int e = 0; e <= band_; ++e) {
            CVec sum[kBlock] = {};
            const CVec *early = tap(e) + m, *late = tap(0) + m + e;
            for (int d = e; d <= band_; ++d, early += stride, late += stride) {
                for (int i = 0; i < kBlock; ++i) add_conj_product(sum[i], late[i], early[i]);
            }
            for (int i = 0; i < kBlock; ++i) gram[(m + i) * width + e] = sum[i];
        }
    }
    for (Index i = 1; i <= band_ * width; ++i)
        gram[-i] = layout.neighbour(gram[size * width - i], -1);
    for (int row = 0; row < layout.rows; ++row) {
        Vec sum{};
        for (Index m = row; m < size; m += layout.rows) sum += gram[m * width].re;
        gain_[row] = max(layout.frame_sum(sum) / float(layout.doppler_bins), splat(kLeastGain));
    }
}

void BandSystem::multiply() {
    const int band = band_;
    const Index width = band + 1;
    CVec* const x = x_.data() + band;
    layout.extend_before(x, band);
    layout.extend_after(x, band);
    const Vec scale = splat(1.0f / float(layout.doppler_bins));
    // Two samples at a time share their loads of x, which is what limits this loop.
    const auto pair = [&](Index m) {
        const CVec *g = gram(m), *next = g + width, *near = x + m;
        CVec a = matched_[m] - near[0] * g[0].re, b = matched_[m + 1] - near[1] * next[0].re;
        CVec c{}, d{};
        if (band > 0) {
            sub_conj_product(a, g[1], near[1]);
            sub_product(b, g[1], near[0]);
            sub_product(c, g[-band * width + band], near[-band]);
            sub_conj_product(d, next[band], near[band + 1]);
        }
        const CVec* earlier = g;
        for (int e = 1; e < band; ++e) {
            earlier -= band;  // now at G[m][m - e]
            const CVec after = near[e + 1], before = near[-e];
            sub_conj_product(a, g[e + 1], after);
            sub_conj_product(d, next[e], after);
            sub_product(c, earlier[0], before);
            sub_product(b, earlier[1], before);
        }
        residual_[m] = (a + c) * scale;
        residual_[m + 1] = (b + d) * scale;
    };
    if (known.live_rows.empty()) return;
    const int first = known.live_rows.front(), last = known.live_rows.back();
    for (Index slot = 0; slot < layout.size; slot += layout.rows) {
        for (int row = first; row <= last; row += 2) pair(slot + row);
    }
}

Vec BandSystem::misfit() const {
    // ||y - H x||^2 = ||y||^2 - Re x^H (z + r) with r = z - G x; time arrays carry a factor K.
    const Vec slots = splat(float(layout.doppler_bins));
    Vec explained{};
    for (const int row : known.live_rows) {
        Vec sum{};
        for (Index m = row; m < layout.size; m += layout.rows) {
            sum += real_dot(x_[m + band_], matched_[m] + residual_[m] * slots);
        }
        explained += sum;
    }
    return (energy_ - layout.frame_sum(explained)) / (noise_ * slots * slots * float(layout.rows));
}

Vec BandSystem::peak_residual() {
    Vec peak{};
    for (const int row : known.live_rows) {
        residual_row(row, row_.data());
        Vec largest{};
        for (Index c = 0, q = Index{row} * layout.columns; c < layout.columns; ++c, ++q) {
            largest = max(largest, keep(known.unknown[q], max(abs(row_[c].re), abs(row_[c].im))));
        }
        peak = max(peak, largest * largest / gain_[row]);
    }
    return layout.frame_max(peak) * 2.0f / noise_;
}

void BandSystem::dither(unsigned seed, float strength, float sign) {
    using Bits = std::uint32_t __attribute__((vector_size(4 * kLanes)));
    // Frames side by side get the same sequence, so that a frame's lane makes no difference.
    Bits state = Bits{} + (seed + 1) * 2654435761u;
    Vec amplitude{};
    for (int lane = 0; lane < kLanes; ++lane) {
        if (layout.folded) state[lane] += 40503u * lane;
        const float deviation = std::sqrt(noise_[lane] * float(layout.doppler_bins) / 2);
        amplitude[lane] = sign * strength * deviation * std::sqrt(3.0f) / 2147483648.0f;
    }
    const auto uniform = [&] {
        state = state * 1664525u + 1013904223u;
        return __builtin_convertvector(Mask(state), Vec) * amplitude;
    };
    for (Index n = 0; n < layout.size; ++n) residual_[n] = {uniform(), uniform()};
    layout.extend_after(residual_.data(), band_);
    add_matched(residual_.data());
}

}  // namespace gr::otfs
