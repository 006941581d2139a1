// Wiener smoothing of the channel's taps, under a prior that is measured afresh for each frame.
#include <gnuradio/otfs/estimation.h>

#include <algorithm>
#include <numeric>
#include <vector>

#include "shared/planes.h"

namespace gr::otfs {
namespace {

constexpr float kSignificant = 10;  // noise passes this multiple of its mean in 1 cell of 20,000
constexpr float kDynamicRange = 1e-4f;
constexpr Index kLeastSpare = 24;  // dimensions outside the model, to measure the noise by

std::vector<Complex> product(const Matrix& left, const Matrix& right) {
    Buffer<float> planes;
    const Index size = right.rows * right.columns;
    const Planar b = split(right.data, size, size + kLanes, planes);
    std::vector<Complex> out(left.rows * right.columns);
    for (Index i = 0; i < left.rows; ++i) {
        for (Index j = 0; j < right.columns; j += kLanes) {
            CVec even{}, odd{};  // two chains, to hide the latency of multiply-adds
            for (Index k = 0; k < left.columns; ++k) {
                add_product(even, splat(left.data[i * left.columns + k]),
                            b.at(k * right.columns + j));
                std::swap(even, odd);
            }
            merge(even + odd, &out[i * right.columns + j], right.columns - j);
        }
    }
    return out;
}

// The weakest quarter of the cells is noise that no path has reached.
float noise_floor(const std::vector<Complex>& spectrum) {
    std::vector<float> cells;
    for (std::size_t i = 0; i < spectrum.size(); i += 2) {
        const float value = power(spectrum[i]);
        cells.push_back(value > 0 ? value : 0);  // a NaN cannot be sorted
    }
    const auto quartile = cells.begin() + cells.size() / 4;
    std::nth_element(cells.begin(), quartile, cells.end());
    return *quartile / -std::log(0.75f);
}

}  // namespace

DopplerBand doppler_band(const Matrix& taps, const Matrix& analysis, float reach, float noise_var) {
    const Index size = analysis.columns;
    const std::vector<Complex> spectrum = product(taps, analysis);
    if (noise_var < 0) noise_var = noise_floor(spectrum);
    std::vector<float> strongest(size);
    for (Index d = 0; d < taps.rows; ++d) {
        for (Index f = 0; f < size; ++f) {
            strongest[f] = std::max(strongest[f], power(spectrum[d * size + f]));
        }
    }
    const Index top = std::max_element(strongest.begin(), strongest.end()) - strongest.begin();
    const float peak = strongest[top];
    const float floor =
        std::min(std::max(kSignificant * noise_var, kDynamicRange * peak), peak / 2);

    // Once round the circle from the peak, to find the longest run of empty cells.
    Index longest = 0, run = 0, last_empty = 0;
    for (Index i = 1; i < size; ++i) {
        const bool near = float(std::min(i, size - i)) <= 2 * reach;
        run = near && strongest[(top + i) % size] >= floor ? 0 : run + 1;
        if (run > longest) longest = run, last_empty = top + i;
    }
    const Index width = size - 1 - longest;
    const float middle = float((2 * (last_empty + 1) + width) % (2 * size)) / 4 - float(size) / 4;
    // With next to no gap, where it falls is chance.
    return {width >= size - 3 ? 0 : middle, float(width) / 4, noise_var, peak};
}

TapFit fit_taps(const Matrix& taps, const TapModel& model, float centre, float noise_var,
                bool measure, float* tap_power, Complex* gain) {
    const Index times = taps.columns, components = model.analysis.columns;
    std::vector<Complex> white(taps.rows * times);
    double energy = 0, known_energy = 0;
    for (Index t = 0; t < times; ++t) {
        const Complex turn = std::polar(1.0f, float(kTwoPi) * fraction(-centre * model.turns[t]));
        known_energy += model.weights[t] * model.weights[t];
        for (Index at = t; at < taps.rows * times; at += times) {
            white[at] = times_plain(taps.data[at], turn * model.weights[t]);
            energy += power(white[at]);
        }
    }
    std::vector<Complex> parts = product({white.data(), taps.rows, times}, model.analysis);

    const Index spare = taps.rows * (times - components);
    if (measure && spare >= kLeastSpare) {
        double explained = 0;
        for (const Complex part : parts) explained += power(part);
        noise_var = float((energy - explained) / double(spare));
    }
    noise_var = std::max(noise_var, float(1e-6 * energy / known_energy + 1e-20));

    const float* const strength = model.strength;
    const double squares = std::inner_product(strength, strength + components, strength, 0.0);
    double trusted = 0;
    for (Complex* own = parts.data(); own < parts.data() + parts.size(); own += components) {
        double excess = 0;
        for (Index c = 0; c < components; ++c) {
            excess += double(power(own[c]) - noise_var) * strength[c];
        }
        const double prior = std::max(excess / squares, 0.0);
        double fitted = 0;
        for (Index c = 0; c < components; ++c) {
            const double trust = prior * strength[c] / (prior * strength[c] + noise_var);
            own[c] *= float(trust);
            trusted += trust;
            fitted += power(own[c]);
        }
        *tap_power++ = float(fitted / known_energy);
    }
    const auto gains = product({parts.data(), taps.rows, components}, model.synthesis);
    std::copy(gains.begin(), gains.end(), gain);
    return {noise_var, float(trusted / known_energy)};
}

}  // namespace gr::otfs
