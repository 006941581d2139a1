#include <gnuradio/otfs/frontend.h>

#include <algorithm>

#include "shared/dft.h"
#include "shared/planes.h"

namespace gr::otfs {
namespace {

constexpr int kVectors = 4;  // outputs worked on together, to hide multiply-add latency

// Overlap-save, with a stretch of the signal in each lane.
void correlation_power(const Complex* signal, const Complex* reference, Index length, float* power,
                       Index count) {
    int size = 256;
    while (size < 2 * length) size *= 4;
    const Index step = size - length + 1, total = count + length - 1;
    Dft dft(size);
    Buffer<CVec> storage;
    CVec *const time = storage.zeros(2 * size + 3), *const spectrum = time + size + 3;
    for (Index i = 0; i < length; ++i) time[i] = splat(reference[i] / float(size));
    dft.forward(time, 1, spectrum, 1);
    std::vector<Complex> response(size);
    for (int k = 0; k < size; ++k) response[k] = std::conj(get_lane(spectrum[k], 0));

    Buffer<float> planes;
    const Index span = kLanes * step + length - 1;
    for (Index first = 0; first < count; first += kLanes * step) {
        const Planar in = split(signal + first, std::min(span, total - first), span, planes);
        for (Index n = 0; n < size; n += kLanes) {
            Vec re[kLanes], im[kLanes];
            load_transposed(in.re + n, step, re);
            load_transposed(in.im + n, step, im);
            for (int i = 0; i < kLanes; ++i) time[n + i] = {re[i], im[i]};
        }
        dft.forward(time, 1, spectrum, 1);
        for (int k = 0; k < size; ++k) spectrum[k] = spectrum[k] * splat(response[k]);
        dft.inverse(spectrum, 1, time, 1);
        for (Index n = 0; n < step; ++n) time[n].re = norm(time[n]);
        for (Index lane = 0, at = first; lane < kLanes && at < count; ++lane, at += step) {
            for (Index n = 0, end = std::min(step, count - at); n < end; ++n) {
                power[at + n] = time[n].re[lane];
            }
        }
    }
}

}  // namespace

void mix_and_filter(const Complex* in, double frequency, const float* taps, Index tap_count,
                    Complex* out, Index count) {
    const Index total = count + tap_count - 1;
    Buffer<float> planes;
    const Planar x = split(in, total, total + (kVectors + 1) * kLanes, planes);
    if (frequency != 0) {
        Tone(1.0f, 0, -frequency).run(total, [&](Index n, const CVec& z) {
            x.put(n, x.at(n) * z);
        });
    }
    for (Index n = 0; n < count; n += kVectors * kLanes) {
        CVec sum[kVectors] = {};
        for (Index t = 0; t < tap_count; ++t) {
            for (int v = 0; v < kVectors; ++v) {
                sum[v] = sum[v] + x.at(n + v * kLanes + t) * splat(taps[t]);
            }
        }
        for (Index v = 0, at = n; v < kVectors && at < count; ++v, at += kLanes) {
            merge(sum[v], out + at, count - at);
        }
    }
}

void ambiguity(const Complex* signal, const Complex* reference, Index length, Index lags,
               const double* frequency, Index frequencies, Index block, Complex* out) {
    constexpr int kPair = 2;
    const Index vectors = round_up(lags, kPair * kLanes) / kLanes;
    const Index blocks = round_up(length, block) / block;
    Buffer<float> planes, tone_planes;
    const Planar x = split(signal, length + lags - 1, length + vectors * kLanes, planes);
    Buffer<CVec> sums;
    sums.reserve(vectors * blocks);
    for (Index v = 0; v < vectors; v += kPair) {
        for (Index b = 0; b < blocks; ++b) {
            CVec sum[kPair] = {};
            for (Index i = b * block, end = std::min(length, i + block); i < end; ++i) {
                const CVec r = splat(reference[i]);
                for (int p = 0; p < kPair; ++p)
                    add_conj_product(sum[p], r, x.at(i + (v + p) * kLanes));
            }
            for (int p = 0; p < kPair; ++p) sums[(v + p) * blocks + b] = sum[p];
        }
    }
    const Planar tone = split(nullptr, 0, round_up(blocks, kLanes), tone_planes);
    for (Index f = 0; f < frequencies; ++f, out += lags) {
        Tone(1.0f, -frequency[f] * double(block - 1) / 2, -frequency[f] * double(block))
            .run(blocks, [&](Index b, const CVec& z) { tone.put(b, z); });
        for (Index v = 0; v < vectors; v += kPair) {
            CVec with_re[kPair] = {}, with_im[kPair] = {};
            for (Index b = 0; b < blocks; ++b) {
                for (int p = 0; p < kPair; ++p) {
                    with_re[p] = with_re[p] + sums[(v + p) * blocks + b] * splat(tone.re[b]);
                    with_im[p] = with_im[p] + sums[(v + p) * blocks + b] * splat(tone.im[b]);
                }
            }
            for (Index p = 0, at = v * kLanes; p < kPair && at < lags; ++p, at += kLanes) {
                const CVec z{with_re[p].re - with_im[p].im, with_re[p].im + with_im[p].re};
                merge(z, out + at, lags - at);
            }
        }
    }
}

void even_out(const Complex* in, Complex* out, Index count) {
    [[maybe_unused]] const FlushDenormals flush;
    constexpr Index kParts = 64;
    const float* from = reinterpret_cast<const float*>(in);
    float* to = reinterpret_cast<float*>(out);
    for (Index left = 2 * count; left > 0; left -= kParts, from += kParts, to += kParts) {
        const Index parts = std::min(kParts, left);
        Vec squares{};
        Index i = 0;
        for (; i + kLanes <= parts; i += kLanes) squares += load(from + i) * load(from + i);
        for (; i < parts; ++i) squares[0] += from[i] * from[i];
        const float energy = lane_sum(squares)[0];
        const float gain = energy > 1e-36f ? std::sqrt(float(parts / 2) / energy) : 0;
        for (i = 0; i < parts; ++i) to[i] = from[i] * gain;
        if (left <= kParts) break;
    }
}

void match_score(const Complex* signal, const Complex* reference, Index length, Index reach,
                 float* score, Index count) {
    [[maybe_unused]] const FlushDenormals flush;
    correlation_power(signal, reference, length, score, count);
    // Each mean is summed afresh from cells: a running sum would never recover from a strong pulse.
    constexpr Index kCell = 32;
    const Index cells = round_up(count, kCell) / kCell, around = round_up(reach, kCell) / kCell;
    std::vector<float> sums(cells);
    for (Index c = 0; c < cells; ++c) {
        Vec whole{};
        Index n = c * kCell;
        const Index end = std::min(count, n + kCell);
        for (; n + kLanes <= end; n += kLanes) whole += load(score + n);
        for (sums[c] = lane_sum(whole)[0]; n < end; ++n) sums[c] += score[n];
    }
    for (Index c = 0; c < cells; ++c) {
        const Index low = std::max<Index>(0, c - around), high = std::min(cells, c + around + 1);
        float total = 0;
        for (Index i = low; i < high; ++i) total += sums[i];
        const float scale =
            total > 1e-30f ? float(std::min(count, high * kCell) - low * kCell) / total : 0;
        for (Index n = c * kCell, end = std::min(count, n + kCell); n < end; ++n) score[n] *= scale;
    }
}

}  // namespace gr::otfs
