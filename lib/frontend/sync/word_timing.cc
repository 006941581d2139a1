// Times a frame of format 2. The pilot word's correlation gives each echo's power, but its delay
// only modulo the word's length. The word's cyclic prefix resolves that: a row equals the one a
// word later, unless an echo brings data into either. If the timing is still unclear, or the window
// is tight, the data that leak into the window are measured too.
#include <gnuradio/otfs/constants.h>

#include <algorithm>
#include <numeric>
#include <vector>

#include "data_leak.h"
#include "shared/planes.h"
#include "timing.h"

namespace gr::otfs {
namespace {

constexpr float kPlausible = 6;    // a window within this many nats of the likeliest has no penalty
constexpr float kPerNat = 0.002f;  // the cost of each further nat
constexpr float kPerNatIfLong = 0.007f;  // reverberation leaves no clear valley to go by
constexpr float kMissedPathCost = 0.5f;  // the cost of a window that leaves out the preamble's path
constexpr float kPerLostSharpness = 0.1f;  // the cost of a sampling phase of no sharpness
constexpr float kClearCost = 0.02f;        // a window below this cost clearly holds every echo
// A peak above this share of the strongest is a separate echo.
constexpr float kSeparateEcho = 0.02f;
// The share of the channel's power that a leak measurement should resolve.
constexpr float kWeakEcho = 0.01f;
// The most power outside a window, over that of its two end taps.
constexpr float kTailShare = 0.5f;

struct PilotWords {
    const Complex *word, *derotation;
    int length, step, max_delay;
    Index slots;
    const std::int32_t* places;
};

// The samples around each slot's pilot word at one sampling phase, one slot in each lane. Further
// antennas follow as if they were further slots.
class Rows {
public:
    Rows(const Basebands& basebands, const PilotWords& words, Index origin)
        : first(-words.length - words.max_delay / 2),
          vectors(round_up(words.slots * Index(basebands.each.size()), kLanes) / kLanes),
          cells_((1 - 2 * first) * vectors) {
        Index column = 0;
        for (const auto& [samples, weight] : basebands.each) {
            const float scale = std::sqrt(weight);
            for (Index slot = 0; slot < words.slots; ++slot, ++column) {
                const Complex factor = words.derotation[slot] * scale;
                CVec* const own = &cells_[column / kLanes];
                const int lane = int(column % kLanes);
                for (int row = first; row <= -first; ++row) {
                    const Index at = origin + (Index{words.places[slot]} + row) * words.step;
                    if (at < 0 || at >= basebands.count) continue;
                    set_lane(own[(row - first) * vectors], lane, fast_product(samples[at], factor));
                }
            }
        }
    }
    const CVec* operator[](int row) const { return &cells_[(row - first) * vectors]; }

    int first;  // the first row; row 0 is the word's start on the preamble's path
    Index vectors;

private:
    std::vector<CVec> cells_;
};

// The energy at each delay after the preamble's path, modulo the word's length.
std::vector<double> cyclic_echoes(const Rows& rows, const PilotWords& words) {
    const int length = words.length, start = -(words.max_delay / 2);
    std::vector<CVec> shifts(2 * length);
    for (int n = 0; n < 2 * length; ++n) {
        shifts[n] = splat(words.word[(n + length + start) % length] / float(length));
    }
    std::vector<double> echoes(length);
    for (int tap = 0; tap < length; ++tap) {
        Vec energy{};
        for (Index v = 0; v < rows.vectors; ++v) {
            CVec sum{};
            for (int n = 0; n < length; ++n) {
                add_conj_product(sum, shifts[n + length - tap], rows[start + n][v]);
            }
            energy += norm(sum);
        }
        echoes[tap] = lane_sum(energy)[0];
    }
    return echoes;
}

// The entry of cyclic_echoes at `delay` in a window that opens `lead` symbols early.
double echo_at(const std::vector<double>& echoes, int delay, int lead) {
    const int length = int(echoes.size());
    return echoes[(delay - lead + 4 * length) % length];
}

// The energy of the difference between each row and the one a word later, after removing their
// common rotation. That rotation is written to `turn`, in radians.
std::vector<double> prefix_mismatch(const Rows& rows, int length, float& turn) {
    std::vector<double> mismatch(1 - 2 * rows.first - length);
    const Index cells = Index(mismatch.size()) * rows.vectors;
    const CVec *early = rows[rows.first], *late = rows[rows.first + length];
    CVec sum{};
    for (Index i = 0; i < cells; ++i) add_conj_product(sum, early[i], late[i]);
    turn = std::atan2(lane_sum(sum.im)[0], lane_sum(sum.re)[0]);
    const CVec forward = splat(std::polar(1.0f, turn));
    for (double& own : mismatch) {
        Vec energy{};
        for (Index v = 0; v < rows.vectors; ++v) energy += norm(*late++ - *early++ * forward);
        own = lane_sum(energy)[0];
    }
    const double least = 1e-6 * *std::max_element(mismatch.begin(), mismatch.end()) + 1e-37;
    for (double& own : mismatch) own += least;
    return mismatch;
}

// The negative log-likelihood of prefix_mismatch's result, per slot, if the window starts `lead`
// symbols early.
double mismatch_cost(const std::vector<double>& mismatch, const std::vector<double>& echoes,
                     int first, int lead) {
    const int length = int(echoes.size()), count = int(mismatch.size());
    // An echo brings data into all rows but those of its own prefix.
    std::vector<double> expected(count + 1);
    for (int delay = 0; delay < length; ++delay) {
        const double energy = 2 * echo_at(echoes, delay, lead);
        expected[0] += energy;
        expected[std::clamp(delay - lead - length + 1 - first, 0, count)] -= energy;
        expected[std::clamp(delay - lead - first, 0, count)] += energy;
    }
    std::partial_sum(expected.begin(), expected.end(), expected.begin());
    const double quietest = *std::min_element(mismatch.begin(), mismatch.end());
    double excess = 0, weights = 0, total = 0;
    for (int row = 0; row < count; ++row) {
        const double weight = std::pow(quietest / mismatch[row], 2);
        excess += weight * (mismatch[row] - expected[row]);
        weights += weight;
    }
    const double floor = std::max(excess / weights, quietest / 8);
    // Ratios lie within 1e-12 to 8e6, so 16 can be multiplied before a logarithm is taken.
    double product = 1;
    for (int row = 0; row < count; ++row) {
        const double ratio =
            std::max(mismatch[row] / (std::max(expected[row], 0.0) + floor), 1e-12);
        total += ratio, product *= ratio;
        if (row % 16 == 15 || row + 1 == count) total -= std::log(std::exchange(product, 1));
    }
    return total;
}

// The cost of the echoes that lie near or beyond the ends of a window that starts `lead` symbols
// early.
double cut_cost(const std::vector<double>& echoes, int lead, int max_delay) {
    const int length = int(echoes.size());
    double cost = 0;
    for (int first = 0; first < length; first += kLanes) {
        const Vec near = edge_penalty(lane_index() + float(first), max_delay);
        for (int delay = first; delay < std::min(first + kLanes, length); ++delay) {
            cost += echo_at(echoes, delay, lead) * (near[delay - first] + float(delay > max_delay));
        }
    }
    return cost / (*std::max_element(echoes.begin(), echoes.end()) + 1e-37) +
           kMissedPathCost * float(lead < 0 || lead > max_delay);
}

// Whether all echoes lie together, so that the window's ends have only one valley to go in.
bool is_one_cluster(const std::vector<double>& echoes) {
    const Index length = Index(echoes.size());
    const Index top = std::max_element(echoes.begin(), echoes.end()) - echoes.begin();
    const auto after_top = [&](Index delay) { return echoes[(top + delay) % length]; };
    for (Index delay = 2; delay < length - 1; ++delay) {
        const double own = after_top(delay);
        const bool is_peak = own >= after_top(delay - 1) && own >= after_top(delay + 1);
        if (is_peak && own > kSeparateEcho * echoes[top]) return false;
    }
    return true;
}

struct Window {
    int lead;        // in symbols
    double cut;      // its cut_cost
    double penalty;  // for a mismatch_cost well above the best window's

    double cost() const { return cut + penalty; }
};

// The echoes and the candidate windows at one sampling phase.
struct Phase {
    Phase(const Basebands& basebands, const PilotWords& words, Index margin, int early)
        : samples_early(early),
          rows(basebands, words, margin - early),
          echoes(cyclic_echoes(rows, words)) {
        const double squares =
            std::inner_product(echoes.begin(), echoes.end(), echoes.begin(), 0.0);
        sharpness = squares > 1e-300 ? squares : 1e-300;
    }

    void judge_windows(const PilotWords& words, float antennas) {
        const std::vector<double> mismatch = prefix_mismatch(rows, words.length, turn);
        // With the floor subtracted, quiet positions differ only by their distance from the echoes.
        const double floor = *std::min_element(echoes.begin(), echoes.end());
        above_floor = echoes;
        for (double& energy : above_floor) energy -= floor;
        double plausible = INFINITY;
        for (int lead = -kSpareLeads; lead <= words.max_delay + kSpareLeads; ++lead) {
            const double nats = double(words.slots) * antennas *
                                mismatch_cost(mismatch, above_floor, rows.first, lead);
            windows.push_back({lead, cut_cost(above_floor, lead, words.max_delay), nats});
            plausible = std::min(plausible, nats + kPlausible);
        }
        const float per_nat = words.length > kLongWindow ? kPerNatIfLong : kPerNat;
        for (Window& each : windows)
            each.penalty = per_nat * std::max(each.penalty - plausible, 0.0);
    }

    // An upper bound on the share of the power outside a window, which would alias onto its end
    // taps.
    float most_outside(int lead, int max_delay) const {
        const double all = std::accumulate(echoes.begin(), echoes.end(), 1e-37);
        return kTailShare *
               float((echo_at(echoes, 0, lead) + echo_at(echoes, max_delay, lead)) / all);
    }

    int samples_early;
    Rows rows;
    std::vector<double> echoes, above_floor;
    double sharpness;  // the sum of the echoes' squared energies: highest if each falls on one tap
    float turn = 0;
    std::vector<Window> windows;
};

}  // namespace

WordTiming time_words(const Aligner& aligner, const Basebands& basebands) {
    const PilotReader& pilots = aligner.formats[1];
    const PilotWords words{
        pilots.word.data(), pilots.derotation.data(),    int(pilots.word.size()), aligner.step,
        aligner.max_delay,  Index(pilots.places.size()), pilots.places.data()};
    std::vector<Phase> phases;
    for (int early = 0; early < words.step; ++early) {
        phases.emplace_back(basebands, words, aligner.margin(), early);
    }
    std::sort(phases.begin(), phases.end(),
              [](const Phase& a, const Phase& b) { return a.sharpness > b.sharpness; });
    Phase& sharpest = phases[0];
    sharpest.judge_windows(words, basebands.independent);
    const Window cheapest =
        *std::min_element(sharpest.windows.begin(), sharpest.windows.end(),
                          [](const Window& a, const Window& b) { return a.cost() < b.cost(); });
    WordTiming found{cheapest.lead * words.step + sharpest.samples_early,
                     std::isnan(sharpest.turn) ? 0 : sharpest.turn / float(kTwoPi * words.length),
                     0, false};
    found.is_compact = cheapest.cost() < kClearCost && is_one_cluster(sharpest.above_floor);
    if (found.is_compact) return found;

    // Try further sampling phases while the pulses' tails may be above the noise.
    LeakFloor quietest;
    std::vector<DataLeak> leaks;  // one for each phase tried so far
    float most_outside = INFINITY;
    while (leaks.size() < phases.size() && 3 * most_outside >= quietest.level) {
        Phase& next = phases[leaks.size()];
        if (next.windows.empty()) next.judge_windows(words, basebands.independent);
        leaks.emplace_back(pilots, basebands, aligner.margin() - next.samples_early, words.step);
        if (const LeakFloor own = leaks.back().floor(); own.level < quietest.level) quietest = own;
        const float trust = quietest.trust(kWeakEcho);
        double least = INFINITY;
        for (std::size_t i = 0; i < leaks.size(); ++i) {
            const Phase& own = phases[i];
            for (const Window& window : own.windows) {
                // Doppler also makes the rows differ, so the mismatch counts only as far as the
                // leak cannot be measured.
                const double cost = window.cut + window.penalty * (1 - trust) +
                                    quietest.cost(leaks[i].edge_power(window.lead)) +
                                    kPerLostSharpness * (1 - own.sharpness / sharpest.sharpness);
                if (!(cost < least)) continue;
                least = cost;
                most_outside = own.most_outside(window.lead, words.max_delay);
                found.lead = window.lead * words.step + own.samples_early;
                found.outside = trust * std::min(leaks[i].outside(window.lead), most_outside);
            }
        }
    }
    return found;
}

}  // namespace gr::otfs
