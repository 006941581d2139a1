// BPICNet (Kosasih et al., 2022). docs/model.md has the equations, and the shortcuts in the
// variances: 4-QAM takes those that save time, the denser constellations those that save errors.
#include <algorithm>

#include "estimator.h"
#include "shared/pam.h"

namespace gr::otfs {
namespace {

constexpr float kSettled =
    0.4f;  // the most change^2 + variance of a settled symbol, in half-distances^2
constexpr float kTinyError = 1e-12f;  // makes rho 1/2 where both errors vanish

// The mean MMSE error for a large square matrix of independent entries (Marchenko-Pastur).
Vec typical_error(Vec noise_over_gain) {
    Vec error{};
    for (int lane = 0; lane < kLanes; ++lane) {
        error[lane] = 2 / (1 + std::sqrt(1 + 4 / noise_over_gain[lane]));
    }
    return error;
}

CVec squares(const CVec& z) {
    return {z.re * z.re, z.im * z.im};
}

}  // namespace

template <class Pam>
void Estimator::start_bpicnet() {
    const KnownCells& known = system.known;
    const int columns = system.layout.columns;
    const CVec* const prior_mean = start_from_prior();
    Vec gain{};
    for (int row = 0; row < system.layout.rows; ++row) {
        const bool live = known.unknown_share[row] > 0;
        load_[row] = live ? system.noise() / prior_variance_[row] : splat(1.0f);
        if (live) gain += system.gain(row) / float(known.live_rows.size());
    }
    ++work.factorisations;
    cholesky_.factorise(load_.data());
    cholesky_.solve(load_.data(), prior_mean, mean.data());
    interference_.prepare_rows();
    if constexpr (Pam::kBits > 1) interference_.prepare_cells();
    const bool exact = Pam::kBits > 1 || prior_mean;
    if (exact) cholesky_.inverse_diagonal(row_variance_.data());
    const Vec scale = exact ? system.noise() : typical_error(system.noise() / gain);
    for (int row = 0; row < system.layout.rows; ++row) {
        const Vec v = 0.5f * scale * (exact ? row_variance_[row] : splat(1.0f));
        row_variance_[row] = v * known.unknown_share[row];
        if (known.unknown_share[row] == 0) continue;
        for (Index q = Index{row} * columns, end = q + columns; q < end; ++q) {
            mean[q] = keep(known.unknown[q], mean[q]);
            variance_[q] = keep(known.unknown[q], CVec{v, v});
        }
        system.set_row(row, &mean[Index{row} * columns]);
    }
    system.multiply();
}

// Observation (BSO) and estimation (BSE). Returns, for each frame, the most that a symbol is still
// moving or in doubt.
template <class Pam>
Vec Estimator::observe_and_estimate(std::size_t layer) {
    constexpr bool kByCell = Pam::kBits > 1;
    const int columns = system.layout.columns;
    const float theta1 = config_.theta[layer][0], theta2 = config_.theta[layer][1];
    const Vec noise = 0.5f * system.noise();
    CVec *const x = mean.data(), *const e = error_.data(), *const r = row_.data();
    CVec *const new_x = new_mean_.data(), *const new_v = new_variance_.data();
    if constexpr (kByCell) {
        interference_.by_cell(variance_.data(), cell_power_.data());
    } else {
        interference_.by_row(row_variance_.data(), row_power_.data());
    }
    Vec unrest{};
    for (const int row : system.known.live_rows) {
        const Vec g = system.gain(row), step = theta1 / g, sharpness = g * g / theta2;
        Vec precision = sharpness / (row_power_[row] + g * noise);
        system.residual_row(row, r);
        for (Index c = 0, q = Index{row} * columns; c < columns; ++c, ++q) {
            if (layer == 0) e[q] = squares(r[c]);
            if constexpr (kByCell) precision = sharpness / (cell_power_[q] + g * noise);
            const CVec mu = x[q] + r[c] * step;
            const CellMoments after = posterior<Pam>(q, mu, precision);
            new_x[q] = after.mean;
            new_v[q] = after.variance;
        }
        for (Index q = Index{row} * columns, end = q + columns; q < end; ++q) {
            const CVec own = squares(new_x[q] - x[q]) + new_v[q];
            unrest = max(unrest, max(own.re, own.im));
        }
        system.set_row(row, new_x + Index{row} * columns);
    }
    return system.layout.frame_max(unrest);
}

// Combining (DSC) in the `running` frames. Those `settling` take their new estimates whole, which
// is where further layers would lead them, and the rest stay as they are.
void Estimator::combine(float theta3, Mask running, Mask settling) {
    const Layout& layout = system.layout;
    const int columns = layout.columns;
    const Vec fixed_share = keep(settling, splat(1.0f));
    CVec *const x = mean.data(), *const v = variance_.data(), *const e = error_.data();
    CVec *const new_x = new_mean_.data(), *const new_v = new_variance_.data(),
                *const r = row_.data();
    const bool weighing = any(running);
    if (weighing) system.multiply();
    for (const int row : system.known.live_rows) {
        Vec sum{};
        if (weighing) system.residual_row(row, r);
        for (Index c = 0, q = Index{row} * columns; c < columns; ++c, ++q) {
            const CVec error = squares(r[c]) * splat(theta3);
            const auto move = [&](Vec CVec::* part) {
                const Vec before = e[q].*part + kTinyError;
                const Vec rho =
                    running ? before / (before + error.*part + kTinyError) : fixed_share;
                x[q].*part += rho * (new_x[q].*part - x[q].*part);
                v[q].*part += rho * (new_v[q].*part - v[q].*part);
                sum += v[q].*part;
            };
            move(&CVec::re);
            move(&CVec::im);
            e[q] = error;
        }
        row_variance_[row] = layout.frame_sum(sum) * (0.5f / float(layout.doppler_bins));
        system.set_row(row, x + Index{row} * columns);
    }
    system.multiply();
}

template <class Pam>
void Estimator::run_bpicnet() {
    start_bpicnet<Pam>();
    Mask running = ~Mask{};
    const std::size_t layers = config_.theta.size();
    for (std::size_t layer = 0; layer < layers && any(running); ++layer) {
        const Mask calm = observe_and_estimate<Pam>(layer) < kSettled * Pam::kUnit * Pam::kUnit;
        // The first layer may be trained to hold back, and the last has nothing to skip.
        const bool may_leave = config_.early_exit && layer > 0 && layer + 1 < layers;
        const Mask settling = may_leave ? running & calm : Mask{};
        running &= ~settling;
        ++work.layers;
        combine(config_.theta[layer][2], running, settling);
    }
    observe_final();
}

// The learned layers' mu and Sigma are tuned for decisions. For LLRs, observe once more without
// the weights.
void Estimator::observe_final() {
    const int columns = system.layout.columns;
    interference_.by_row(row_variance_.data(), row_power_.data());
    for (const int row : system.known.live_rows) {
        const Vec per_gain = 1.0f / system.gain(row);
        observed_variance[row] = (row_power_[row] * per_gain + 0.5f * system.noise()) * per_gain;
        system.residual_row(row, row_.data());
        for (Index c = 0, q = Index{row} * columns; c < columns; ++c, ++q) {
            observed[q] = mean[q] + row_[c] * per_gain;
        }
    }
}

void Estimator::bpicnet() {
    with_pam(config_.order, [&](auto pam) { run_bpicnet<decltype(pam)>(); });
}

}  // namespace gr::otfs
