// EchoFitter: the Gauss-Newton steps.
#include <gnuradio/otfs/echoes.h>

#include <algorithm>
#include <numeric>

#include "shared/simd.h"

namespace gr::otfs {
namespace {

constexpr double kLongestStep = 0.3;      // the most that a step moves a delay or a shift, in cells
constexpr double kMostDrift = 1;          // symbols over the whole signal
constexpr double kNotWorthTrying = 0.05;  // of `enough`, for the gain that a step promises
constexpr int kPerEcho = 4;  // parameters: Re gain, Im gain, delay, and cycles over the signal

// Unlike std::clamp, it turns NaN into the limit.
double within(double value, double limit) {
    return value > -limit ? std::min(value, limit) : -limit;
}

// Solves a symmetric positive definite system by elimination. `x` holds its right side on entry.
void solve_normal(std::vector<double>& matrix, std::vector<double>& x) {
    const std::size_t size = x.size();
    for (std::size_t k = 0; k < size; ++k) {
        for (std::size_t i = k + 1; i < size; ++i) {
            const double factor = matrix[k * size + i] / matrix[k * size + k];
            for (std::size_t j = i; j < size; ++j)
                matrix[i * size + j] -= factor * matrix[k * size + j];
            x[i] -= factor * x[k];
        }
    }
    for (std::size_t k = size; k-- > 0;) {
        for (std::size_t j = k + 1; j < size; ++j) x[k] -= matrix[k * size + j] * x[j];
        x[k] /= matrix[k * size + k];
    }
}

}  // namespace

EchoFit EchoFitter::fit(Echoes start, int rounds, double enough) const {
    [[maybe_unused]] const FlushDenormals flush;
    const double used = std::accumulate(problem_.used.begin(), problem_.used.end(), 0.0);
    const double freedom = std::max(used - 2 * double(start.each.size()), 1.0);
    EchoFit best = evaluate(limited(std::move(start)));
    for (int round = 0; round < rounds; ++round) {
        const auto [step, gain] = newton_step(best);
        const double before = best.cost, least = enough * best.gram.back().real() / freedom;
        if (gain <= kNotWorthTrying * least) break;
        for (const double share : {1.0, 0.3}) {
            EchoFit next = evaluate(moved(best.echoes, step, share));
            if (!(next.cost < before)) continue;
            best = std::move(next);
            break;
        }
        if (before - best.cost <= least) break;
    }
    return best;
}

// After the echoes' parameters come the drift, Re dc and Im dc.
std::pair<std::vector<double>, double> EchoFitter::newton_step(const EchoFit& fit) const {
    using Wide = std::complex<double>;
    constexpr Wide kJ(0, 1);
    // Each real parameter's derivative is one of the Gram matrix's columns, times a factor.
    std::vector<std::pair<std::size_t, Wide>> parts;
    std::size_t column = 0;
    for (const Echo& echo : fit.echoes.each) {
        parts.insert(parts.end(), {{column, 1},
                                   {column, kJ},
                                   {column + 1, echo.gain},
                                   {column + 2, kTwoPi * kJ * echo.gain}});
        column += 3;
    }
    const double radio = !std::isnan(problem_.dc_frequency);
    parts.insert(parts.end(), {{column, radio}, {column + 1, radio}, {column + 1, radio * kJ}});
    const std::size_t width = column + 3, size = parts.size();
    std::vector<double> normal(size * size), slope(size);
    for (std::size_t i = 0; i < size; ++i) {
        const Wide* const row = &fit.gram[parts[i].first * width];
        const Wide factor = std::conj(parts[i].second);
        for (std::size_t j = i; j < size; ++j)
            normal[i * size + j] = (factor * row[parts[j].first] * parts[j].second).real();
        slope[i] = (factor * row[width - 1]).real();
        normal[i * size + i] += 1e-5 * normal[i * size + i] + 1e-12 * problem_.energy;
        if (i + 3 >= size || i % kPerEcho > 1) continue;
        const Wide gain = fit.echoes.each[i / kPerEcho].gain;
        normal[i * size + i] += problem_.ridge;
        slope[i] -= problem_.ridge * (i % kPerEcho ? gain.imag() : gain.real());
    }
    std::vector<double> step = slope;
    solve_normal(normal, step);
    return {step, std::inner_product(step.begin(), step.end(), slope.begin(), 0.0)};
}

Echoes EchoFitter::moved(Echoes echoes, const std::vector<double>& step, double share) const {
    const double* own = step.data();
    for (Echo& echo : echoes.each) {
        echo.gain += share * std::complex<double>(own[0], own[1]);
        echo.delay += within(share * own[2], kLongestStep * problem_.step);
        echo.frequency += within(share * own[3], kLongestStep) / double(problem_.observed.size());
        own += kPerEcho;
    }
    echoes.drift += share * own[0];
    echoes.dc += share * std::complex<double>(own[1], own[2]);
    return limited(std::move(echoes));
}

Echoes EchoFitter::limited(Echoes echoes) const {
    for (Echo& echo : echoes.each) echo.delay = within(echo.delay, problem_.reach);
    echoes.drift = within(echoes.drift, kMostDrift * problem_.step);
    return echoes;
}

}  // namespace gr::otfs
