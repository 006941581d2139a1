#include <gnuradio/otfs/estimation.h>

#include <algorithm>
#include <numeric>
#include <vector>

#include "matrix.h"
#include "shared/planes.h"

namespace gr::otfs {
namespace {

constexpr float kSignificant = 10;  // noise passes this multiple of its mean in 1 cell of 20,000
constexpr float kDynamicRange = 1e-4f;
constexpr Index kLeastSpare = 24;  // dimensions outside the model, to measure the noise by

// The weakest quarter of the cells is noise that no path has reached. Halving a range of floats by
// their bits finds that quartile exactly, with none of a sort's unpredictable branches.
float noise_floor(const std::vector<Complex>& spectrum) {
    const Index count = Index(spectrum.size() + 1) / 2;
    std::vector<Vec> cells(round_up(count, kLanes) / kLanes, splat(INFINITY));
    for (Index i = 0; i < count; ++i) {
        const float value = power(spectrum[2 * i]);
        cells[i / kLanes][i % kLanes] = value > 0 ? value : 0;  // a NaN has no order
    }
    Mask quartile{};
    for (int bit = 1 << 30; bit > 0; bit /= 2) {
        Mask below{};
        for (const Vec& each : cells) below -= Mask(each) < (quartile | bit);
        quartile |= bit & (lane_sum(__builtin_convertvector(below, Vec)) <= float(count / 4));
    }
    return Vec(quartile)[0] / -std::log(0.75f);
}

}  // namespace

DopplerBand Smoother::band(const Matrix& taps, float noise_var) const {
    const Index size = config_.to_doppler.columns;
    const std::vector<Complex> spectrum = (taps * config_.to_doppler).values;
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
        const bool near = float(std::min(i, size - i)) <= 2 * config_.reach;
        run = near && strongest[top + i - (top + i < size ? 0 : size)] >= floor ? 0 : run + 1;
        if (run > longest) longest = run, last_empty = top + i;
    }
    const Index width = size - 1 - longest;
    const float middle = float((2 * (last_empty + 1) + width) % (2 * size)) / 4 - float(size) / 4;
    // With next to no gap, where it falls is chance.
    return {width >= size - 3 ? 0 : middle, float(width) / 4, noise_var, peak};
}

// The lock is not held while a model is made, since the maker may wait for a lock of its own.
const TapModel& Smoother::model(float half_width) const {
    const int side = int(std::ceil(std::max(half_width, 0.5f) / config_.spacing));
    std::unique_lock lock(mutex_);
    if (const auto found = models_.find(side); found != models_.end()) return found->second;
    lock.unlock();
    TapModel made = config_.make_model(side);
    lock.lock();
    return models_.emplace(side, std::move(made)).first->second;
}

// Each tap is shifted down to the band's centre, and fitted under a prior of its own measured
// power.
TapFit Smoother::fit(const Matrix& taps, float given_noise, bool is_rough) const {
    const DopplerBand found = band(taps, given_noise);
    const TapModel& model = this->model(found.half_width);
    const Index times = taps.columns, components = model.analysis.columns;
    Matrix white = taps;
    double energy = 0, known_energy = 0;
    for (Index t = 0; t < times; ++t) {
        const float weight = config_.weights[t];
        const Complex turn =
            std::polar(weight, float(kTwoPi) * fraction(-found.centre * config_.turns[t]));
        known_energy += weight * weight;
        for (Index at = t; at < taps.rows * times; at += times) {
            white.values[at] = times_plain(white.values[at], turn);
            energy += power(white.values[at]);
        }
    }
    Matrix parts = white * model.analysis;

    float noise_var = found.noise_var;
    const Index spare = taps.rows * (times - components);
    if ((is_rough || given_noise < 0) && spare >= kLeastSpare) {
        double explained = 0;
        for (const Complex part : parts.values) explained += power(part);
        noise_var = float((energy - explained) / double(spare));
    }
    noise_var = std::max(noise_var, float(1e-6 * energy / known_energy + 1e-20));

    TapFit fit{};
    const float* const strength = model.strength.data();
    const double squares = std::inner_product(strength, strength + components, strength, 0.0);
    double trusted = 0;
    for (Index tap = 0; tap < taps.rows; ++tap) {
        Complex* const own = &parts.values[tap * components];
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
        fit.tap_power.push_back(float(fitted / known_energy));
    }
    fit.gain = parts * model.synthesis;
    for (const float own : model.doppler)
        fit.doppler.push_back((own + found.centre) * config_.per_bin);
    fit.noise_var = noise_var;
    fit.error_share = float(trusted / known_energy);
    return fit;
}

}  // namespace gr::otfs
