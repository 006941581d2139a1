// EchoFitter: the residual and the Gram matrix of a set of echoes.
#include <gnuradio/otfs/echoes.h>

#include <algorithm>
#include <array>

#include "shared/planes.h"

namespace gr::otfs {
namespace {

// The samples, and the vectors, of each column that are held at once.
constexpr Index kStretch = 256, kVectors = kStretch / kLanes;
// A signal is long and steady if it has so many samples, and none above this times the mean power.
constexpr Index kLongSignal = 4096, kThinning = 4;
constexpr double kSteadyPeak = 20;

constexpr int kSincTaps = 12, kSincSteps = 256;  // the interpolator's length, and its table's steps
constexpr double kKaiserBeta = 7.5;

double bessel_i0(double x) {
    double sum = 1, term = 1;
    for (int k = 1; k < 30; ++k) sum += term *= x * x / (4 * k * k);
    return sum;
}

double windowed_sinc(double x) {
    const double inside = std::max(1 - 4 * x * x / (kSincTaps * kSincTaps), 0.0),
                 angle = kTwoPi / 2 * x;
    return (angle ? std::sin(angle) / angle : 1) *
           (bessel_i0(kKaiserBeta * std::sqrt(inside)) - 1) / (bessel_i0(kKaiserBeta) - 1);
}

// The taps that interpolate a signal, and its derivative, at a fraction of a sample.
struct SincTaps {
    float value[kSincTaps], slope[kSincTaps];
};

SincTaps sinc_taps_at(double fraction) {
    static const std::vector<SincTaps> table = [] {
        std::vector<SincTaps> all(kSincSteps + 2);
        for (int i = 0; i < kSincSteps + 2; ++i) {
            for (int j = 0; j < kSincTaps; ++j) {
                const double x = double(i) / kSincSteps + kSincTaps / 2 - 1 - j,
                             h = 1.0 / kSincSteps;
                all[i].value[j] = float(windowed_sinc(x));
                all[i].slope[j] = float((windowed_sinc(x + h) - windowed_sinc(x - h)) / (2 * h));
            }
        }
        return all;
    }();
    const int below = int(fraction * kSincSteps);
    const float rest = float(fraction * kSincSteps - below);
    SincTaps own = table[below];
    for (int j = 0; j < kSincTaps; ++j) {
        own.value[j] += rest * (table[below + 1].value[j] - own.value[j]);
        own.slope[j] += rest * (table[below + 1].slope[j] - own.slope[j]);
    }
    return own;
}

// Adds one stretch to the lower triangle, lane by lane. All rows but the last take only every
// `thinning`-th vector, from `first`.
void add_gram(const CVec* columns, Index size, Index first, Index thinning, CVec* sums) {
    for (Index i = 0; i < size; ++i) {
        const bool is_whole = i + 1 == size;
        for (Index j = 0; j <= i; j += 3, sums += 3) {
            CVec sum[3] = {sums[0], sums[1], sums[2]};
            for (Index v = is_whole ? 0 : first; v < kVectors; v += is_whole ? 1 : thinning) {
                const CVec own = columns[i * kVectors + v];
                for (int k = 0; k < 3; ++k)
                    add_conj_product(sum[k], own, columns[(j + k) * kVectors + v]);
            }
            std::copy_n(sum, 3, sums);
        }
    }
}

std::vector<std::complex<double>> total_gram(const CVec* sums, Index size, Index thinning) {
    std::vector<std::complex<double>> gram(size * size);
    for (Index i = 0; i < size; sums += round_up(++i, 3)) {
        for (Index j = 0; j <= i; ++j) {
            gram[i * size + j] =
                std::complex<double>(lane_total(sums[j])) * double(i + 1 < size ? thinning : 1);
            gram[j * size + i] = std::conj(gram[i * size + j]);
        }
    }
    return gram;
}

}  // namespace

struct EchoFitter::Signals {
    Buffer<float> fine_planes, observed_planes, weights;
    Planar fine, observed;
    Index phase_length, thinning;
};

EchoFitter::EchoFitter(EchoProblem problem) : problem_(std::move(problem)) {
    const auto& [fine, phases, pad, observed, used, step, reach, energy, ridge, dc_frequency] =
        problem_;
    const Index count = Index(observed.size()), whole = round_up(count, kStretch);
    auto own = std::make_unique<Signals>();
    own->phase_length = Index(fine.size()) / phases + 1 + kStretch;
    own->fine = split(nullptr, 0, phases * own->phase_length, own->fine_planes);
    float peak = 0;
    for (int phase = 0; phase < phases; ++phase) {
        for (Index n = phase, at = phase * own->phase_length; n < Index(fine.size());
             n += phases, ++at) {
            own->fine.re[at] = fine[n].real(), own->fine.im[at] = fine[n].imag();
            peak = std::max(peak, power(fine[n]));
        }
    }
    own->observed = split(observed.data(), count, whole, own->observed_planes);
    std::copy(used.begin(), used.end(), own->weights.zeros(whole));
    own->thinning =
        count >= kLongSignal && peak < kSteadyPeak * energy / double(count) ? kThinning : 1;
    signals_ = std::move(own);
}

EchoFitter::~EchoFitter() = default;

EchoFit EchoFitter::evaluate(Echoes echoes) const {
    const Signals& signals = *signals_;
    const Index count = Index(problem_.observed.size()), size = 3 * Index(echoes.each.size()) + 3;
    const int phases = problem_.phases;
    const double dc_frequency = std::isnan(problem_.dc_frequency) ? 0 : problem_.dc_frequency;
    Buffer<CVec> storage, sums;
    CVec* const columns = storage.reserve(size * kVectors);
    CVec *const by_drift = columns + (size - 3) * kVectors, *const steady = by_drift + kVectors,
                *const rest = steady + kVectors;
    sums.zeros(size * (size + 3) / 2);
    std::vector<Complex> residual(count);
    const float per_sample = 1 / float(count), drift = float(echoes.drift);
    for (Index start = 0; start < count; start += kStretch) {
        const double time = double(start) - double(count - 1) / 2;
        const float* const weights = &signals.weights[start];
        const CVec dc = splat(Complex(echoes.dc));
        Oscillator(1.0f, dc_frequency * time, dc_frequency)
            .run(kStretch, [&](Index n, const CVec& tone) {
                by_drift[n / kLanes] = CVec{};
                steady[n / kLanes] = tone * load(weights + n);
                rest[n / kLanes] = (signals.observed.at(start + n) - tone * dc) * load(weights + n);
            });
        // The delay is that of the stretch's middle, and its slope makes up for the rest of the
        // drift.
        const double middle =
            (time + double(std::min(kStretch, count - start) - 1) / 2) / double(count);
        CVec* own = columns;
        for (const Echo& echo : echoes.each) {
            const double place =
                phases * (double(problem_.pad) - echo.delay - echoes.drift * middle);
            const SincTaps taps = sinc_taps_at(place - std::floor(place));
            std::array<Planar, kSincTaps> sources;
            for (Index j = 0, at = Index(place) - (kSincTaps / 2 - 1); j < kSincTaps; ++j, ++at)
                sources[j] =
                    signals.fine.from(at % phases * signals.phase_length + at / phases + start);
            const CVec gain = splat(Complex(echo.gain));
            Oscillator(1.0f, echo.frequency * time, echo.frequency)
                .run(kStretch, [&](Index n, const CVec& tone) {
                    CVec value{}, slope{};
#pragma GCC unroll 12
                    for (int j = 0; j < kSincTaps; ++j) {
                        const CVec sample = sources[j].at(n);
                        add_product(value, sample, splat(taps.value[j]));
                        add_product(slope, sample, splat(taps.slope[j]));
                    }
                    slope = slope * splat(-float(phases));
                    const Index v = n / kLanes;
                    const Vec u = (lane_index() + float(time + double(n))) * per_sample;
                    const CVec turn = tone * load(weights + n);
                    own[v] = (value + slope * ((u - float(middle)) * drift)) * turn;
                    own[kVectors + v] = slope * turn;
                    own[2 * kVectors + v] = own[v] * u;
                    add_product(by_drift[v], gain * u, own[kVectors + v]);
                    sub_product(rest[v], gain, own[v]);
                });
            own += 3 * kVectors;
        }
        for (Index n = start; n < std::min(count, start + kStretch); n += kLanes)
            store_partial(rest[(n - start) / kLanes], &residual[n], count - n);
        add_gram(columns, size, start / kStretch % signals.thinning, signals.thinning, sums.data());
    }
    EchoFit fit{std::move(echoes), std::move(residual),
                total_gram(sums.data(), size, signals.thinning), 0};
    fit.cost = fit.gram.back().real();
    for (const Echo& echo : fit.echoes.each) fit.cost += problem_.ridge * std::norm(echo.gain);
    return fit;
}

}  // namespace gr::otfs
