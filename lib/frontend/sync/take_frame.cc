#include <gnuradio/otfs/estimation.h>

#include <algorithm>
#include <vector>

#include "shared/planes.h"

namespace gr::otfs {
namespace {

// The amplitude of `tone` in the frame's body. Each delay row is weighted by the inverse of its
// power.
Complex tone_amplitude(const Frame& frame, Planar body, Planar tone) {
    const Index rows = frame.delay_bins, period = frame.slot_period();
    std::vector<CVec> sums(round_up(rows, kLanes) / kLanes);
    std::vector<Vec> energies(sums.size());
    for (Index slot = 0; slot < frame.doppler_bins * period; slot += period) {
        for (std::size_t v = 0; v < sums.size(); ++v) {
            const CVec y = body.at(slot + v * kLanes);
            add_conj_product(sums[v], tone.at(slot + v * kLanes), y);
            energies[v] += norm(y);
        }
    }
    const auto energy = [&](Index row) { return double(energies[row / kLanes][row % kLanes]); };
    double floor = 1e-30, total_weight = 0;
    for (Index row = 0; row < rows; ++row) floor += 1e-6 * energy(row) / double(rows);
    std::complex<double> amplitude;
    for (Index row = 0; row < rows; ++row) {
        const double weight = 1 / (energy(row) + floor);
        amplitude += weight * std::complex<double>(get_lane(sums[row / kLanes], row % kLanes));
        total_weight += weight;
    }
    return Complex(amplitude / (total_weight * frame.doppler_bins));
}

// As `split`, for every `step`-th sample.
Planar decimated(const Complex* in, int step, Index count, Index padded, Buffer<float>& storage) {
    if (step == 1) return split(in, count, padded, storage);
    const Planar out{storage.reserve(2 * padded), storage.data() + padded};
    Index n = 0;
    for (; step == 2 && n + kLanes < count; n += kLanes) {
        const CVec early = load_interleaved(in + 2 * n),
                   late = load_interleaved(in + 2 * n + kLanes);
        out.put(n, {shuffle(early.re, late.re, kLane * 2), shuffle(early.im, late.im, kLane * 2)});
    }
    for (; n < padded; ++n) {
        const Complex own = n < count ? in[n * step] : 0;
        out.re[n] = own.real(), out.im[n] = own.imag();
    }
    return out;
}

}  // namespace

float take_frame(const Frame& frame, const Complex* in, int step, double dc_frequency,
                 Index lead_in, Complex* out, Index count) {
    [[maybe_unused]] const FlushDenormals flush;
    thread_local Buffer<float> planes, tone_planes;
    const Index padded = round_up(count, kLanes) + kLanes;
    const Planar y = decimated(in, step, count, padded, planes);
    if (!std::isnan(dc_frequency)) {
        const Planar tone = split(nullptr, 0, padded, tone_planes);
        Oscillator(1.0f, 0, dc_frequency).run(count, [&](Index n, const CVec& z) {
            tone.put(n, z);
        });
        const Index body = lead_in + frame.origin();
        const CVec amplitude = splat(tone_amplitude(frame, y.from(body), tone.from(body)));
        for (Index n = 0; n < count; n += kLanes) y.put(n, y.at(n) - tone.at(n) * amplitude);
    }
    Vec energy{};
    for (Index n = 0; n < frame.samples(); n += kLanes) {
        energy += keep(lane_index() < float(frame.samples() - n), norm(y.at(lead_in + n)));
    }
    const float level = std::sqrt(lane_sum(energy)[0] / float(frame.samples()));
    const float factor = 1 / std::max(level, 1e-18f);
    const Vec scale = splat(factor);
    for (Index n = 0; n < count; n += kLanes) store_partial(y.at(n) * scale, out + n, count - n);
    return factor;
}

}  // namespace gr::otfs
