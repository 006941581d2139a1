#include <gnuradio/otfs/constants.h>
#include <gnuradio/otfs/estimation.h>

#include <algorithm>
#include <numeric>
#include <vector>

#include "frontend/estimate/matrix.h"
#include "shared/planes.h"

namespace gr::otfs {
namespace {

// If the noise threshold exceeds this share of the peak, paths may be hidden.
constexpr float kHidden = 0.15f;
// The most paths of reduced power that a model adds either side of the band.
constexpr int kMostTaper = 2;
constexpr Index kLeastSpare = 24;  // the fewest dimensions from which the noise is measured

// Estimates the noise variance from the lower quartile of the cells' power, which no path has
// reached. Bisecting on a float's bits finds it exactly, without a sort's unpredictable branches.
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

// Marks as empty the cells that hold only the Hann window's leakage from a stronger cell.
DopplerSpectrum without_skirts(const DopplerSpectrum& seen) {
    DopplerSpectrum spectrum{seen.strongest, seen.total, seen.occupied, seen.top, seen.peak,
                             seen.noise_var, {}};
    // Twice the window's response, from 1.5 to 3 bins away.
    constexpr float kSkirt[] = {0.08f, 0.004f, 0.002f, 0.0005f};
    const Index size = spectrum.size();
    const std::vector<float>& strongest = spectrum.strongest;
    for (Index apart = 3; apart < 7 && 2 * apart <= size; ++apart) {
        for (Index low = 0, high = apart; low < size;
             ++low, high = high + 1 < size ? high + 1 : 0) {
            spectrum.occupied[low] &= strongest[low] >= kSkirt[apart - 3] * strongest[high];
            spectrum.occupied[high] &= strongest[high] >= kSkirt[apart - 3] * strongest[low];
        }
    }
    return spectrum;
}

// The Wiener weights of each tap's components, under a prior of the tap's own measured power.
std::vector<float> wiener_weights(const Matrix& parts, const std::vector<float>& strength,
                                  float noise_var) {
    const double squares =
        std::inner_product(strength.begin(), strength.end(), strength.begin(), 0.0);
    const double chance = double(noise_var) * noise_var * squares;
    std::vector<float> weights(parts.values.size());
    for (Index first = 0; first < Index(weights.size()); first += parts.columns) {
        double excess = 0;
        for (Index c = 0; c < parts.columns; ++c) {
            excess += double(power(parts.values[first + c]) - noise_var) * strength[c];
        }
        // James-Stein shrinkage, so that a tap of noise alone seldom gets any power.
        const float prior =
            float(excess > 0 ? std::max(excess - chance / excess, 0.0) / squares : 0);
        for (Index c = 0; c < parts.columns; ++c) {
            weights[first + c] = prior * strength[c] / (prior * strength[c] + noise_var);
        }
    }
    return weights;
}

// Estimates the noise variance from the components of low Wiener weight, for a model that spans
// nearly all dimensions. `rough` comes from the weakest cells, and is too high if paths fill many
// of them.
float noise_in_model(const Matrix& parts, const std::vector<float>& strength, float rough) {
    const std::vector<float> weights = wiener_weights(parts, strength, rough);
    double energy = 0, dimensions = 0;
    for (std::size_t i = 0; i < weights.size(); ++i) {
        energy += (1 - weights[i]) * (1 - weights[i]) * power(parts.values[i]);
        dimensions += 1 - weights[i];
    }
    return dimensions >= kLeastSpare ? float(energy / dimensions) : rough;
}

}  // namespace

DopplerBand DopplerSpectrum::band_above(Index cut) const {
    Index first = cut, last = cut + size() - 1;
    while (first < last && !is_occupied(first)) ++first;
    while (first < last && !is_occupied(last)) --last;
    return {float(first + last - size()) / 4, float(last - first) / 4};
}

DopplerBand DopplerSpectrum::shortest_band() const {
    Index longest = 0, run = 0, cut = 0;
    for (Index cell = top + 1; cell < top + size(); ++cell) {
        run = is_occupied(cell) ? 0 : run + 1;
        if (run > longest) longest = run, cut = cell;
    }
    const DopplerBand band = band_above(cut);
    // If there is almost no gap, its position is random, so the band is centred on zero.
    return {longest < 3 ? 0 : std::remainder(band.centre, float(size()) / 2), band.half_width};
}

DopplerSpectrum Smoother::spectrum(const Matrix& taps, float noise_var) const {
    return spectrum_of_cells(taps * config_.to_doppler, noise_var);
}

DopplerSpectrum Smoother::spectrum_of_cells(Matrix cells, float noise_var) const {
    const Index size = cells.columns;
    if (noise_var < 0) noise_var = noise_floor(cells.values);
    std::vector<float> strongest(size), total(size);
    for (Index d = 0; d < cells.rows; ++d) {
        for (Index f = 0; f < size; ++f) {
            const float own = power(cells.values[d * size + f]);
            strongest[f] = std::max(strongest[f], own);
            total[f] += own;
        }
    }
    const Index top = std::max_element(strongest.begin(), strongest.end()) - strongest.begin();
    const float peak = strongest[top];
    // The echoes beyond a long window disturb some taps far more than the weakest quarter.
    const float significant = kSignificantCell * (cells.rows > kLongWindow ? 2.5f : 1);
    const float floor = std::min(std::max(significant * noise_var, kWeakestPath * peak), peak / 2);
    std::vector<std::uint8_t> occupied(size);
    for (Index f = 0; f < size; ++f) {
        const Index apart = std::min(std::abs(f - top), size - std::abs(f - top));
        occupied[f] = f == top || (float(apart) <= 2 * config_.reach && strongest[f] >= floor);
    }
    return {std::move(strongest), std::move(total), std::move(occupied), top, peak, noise_var,
            std::move(cells)};
}

Index Smoother::guarded_cells() const {
    constexpr Index kMainLobe = 4;  // the Hann window's main lobe, in cells either side
    const Index size = config_.to_doppler.columns;
    return std::isfinite(config_.reach) ? Index(4 * config_.reach) - kMainLobe : size;
}

float Smoother::noise_beside_data(const DopplerSpectrum& seen) const {
    return std::isfinite(config_.reach) ? std::min(seen.noise_var, noise_within_guard(seen))
                                        : seen.noise_var;
}

// Estimates the noise variance within a partial guard. The data beyond the guard disturb the fit as
// noise would, but do not disturb the detector.
float Smoother::noise_within_guard(const DopplerSpectrum& seen) const {
    const Matrix& cells = seen.cells;
    const Index size = cells.columns, top = seen.top, most = std::min(guarded_cells(), size / 2);
    std::vector<Complex> within;
    for (Index d = 0; d < cells.rows; ++d) {
        for (Index f = top - most; f <= top + most; ++f)
            within.push_back(cells.values[d * size + (f + size) % size]);
    }
    return Index(within.size()) >= kLeastSpare ? noise_floor(within) : INFINITY;
}

// The lock is not held while a model is made, since the maker may wait for a lock of its own.
const TapModel& Smoother::model(float core, float whole) const {
    const auto side = [&](float half_width) {
        return int(std::ceil(std::max(half_width, 0.5f) / config_.spacing));
    };
    const std::pair<int, int> key{side(core),
                                  std::min(std::max(side(whole) - side(core), 0), kMostTaper)};
    std::unique_lock lock(mutex_);
    if (const auto found = models_.find(key); found != models_.end()) return found->second;
    lock.unlock();
    TapModel made = config_.make_model(key.first, key.second);
    lock.lock();
    return models_.emplace(key, std::move(made)).first->second;
}

// Each tap is shifted down to the band's centre, and fitted under a prior of its own measured
// power.
TapFit Smoother::fit(const Matrix& taps, float given_noise, bool is_rough) const {
    const DopplerSpectrum seen = spectrum(taps, given_noise);
    const DopplerBand whole = seen.band_above(0), found = without_skirts(seen).band_above(0);
    // At a low SNR the band's weak edges are hidden in the noise, so the model is widened.
    const float unseen =
        kSignificantCell * seen.noise_var > kHidden * seen.peak ? config_.spacing : 0;
    const TapModel& model = this->model(found.half_width + unseen, whole.half_width + 2 * unseen);
    const Index times = taps.columns, components = model.analysis.columns;
    Matrix white = taps;
    double energy = 0, known_energy = 0;
    for (Index t = 0; t < times; ++t) {
        const float weight = config_.weights[t];
        const Complex turn =
            std::polar(weight, float(kTwoPi) * fraction(-found.centre * config_.turns[t]));
        known_energy += weight * weight;
        for (Index at = t; at < taps.rows * times; at += times) {
            white.values[at] = fast_product(white.values[at], turn);
            energy += power(white.values[at]);
        }
    }
    Matrix parts = white * model.analysis;

    float noise_var = seen.noise_var;
    const Index spare = taps.rows * (times - components);
    const float least_noise = float(1e-6 * energy / known_energy + 1e-20);
    if ((is_rough || given_noise < 0) && spare >= kLeastSpare) {
        double explained = 0;
        for (const Complex part : parts.values) explained += power(part);
        noise_var = float((energy - explained) / double(spare));
    } else if (given_noise < 0) {
        noise_var = noise_in_model(parts, model.strength, std::max(noise_var, least_noise));
    }
    noise_var = std::max(noise_var, least_noise);

    TapFit fit{};
    const std::vector<float> weights = wiener_weights(parts, model.strength, noise_var);
    const double trusted = std::accumulate(weights.begin(), weights.end(), 0.0);
    for (Index first = 0; first < taps.rows * components; first += components) {
        double fitted = 0;
        for (Index i = first; i < first + components; ++i)
            fitted += power(parts.values[i] *= weights[i]);
        fit.tap_power.push_back(float(fitted / known_energy));
    }
    fit.gain = parts * model.synthesis;
    for (const float own : model.doppler)
        fit.doppler.push_back((own + found.centre) * config_.per_bin);
    fit.error_share = float(trusted / known_energy);
    fit.noise_var = noise_var;
    if (given_noise < 0 && std::isfinite(config_.reach)) {
        const float beside_data = noise_within_guard(seen) + noise_var * fit.error_share;
        fit.noise_var = std::min(noise_var, beside_data);
    }
    return fit;
}

}  // namespace gr::otfs
