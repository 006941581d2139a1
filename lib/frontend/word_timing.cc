// The word's correlation gives each echo's power, but its delay only modulo the word's length. The
// rest comes from the word's prefix: a row equals the one a word later, unless an echo brings data
// into either.
#include <algorithm>
#include <numeric>
#include <vector>

#include "shared/planes.h"
#include "timing.h"

namespace gr::otfs {
namespace {

constexpr float kPlausible = 6;      // nepers of likelihood behind the best lead, which are free
constexpr float kPerNeper = 0.002f;  // the cost of each one more
constexpr float kAstray = 0.5f;      // the cost of leaving the preamble's own path out

struct PilotWords {
    const Complex *word, *unwind;
    int length, step, max_delay;
    Index slots;
    const std::int32_t* places;
};

// The rows around every word at one sampling phase, with the slots side by side.
class Rows {
public:
    Rows(const Complex* baseband, Index count, const PilotWords& words, Index origin)
        : first(-words.length - words.max_delay / 2),
          vectors(round_up(words.slots, kLanes) / kLanes),
          cells_((1 - 2 * first) * vectors) {
        for (Index slot = 0; slot < words.slots; ++slot) {
            for (int row = first; row <= -first; ++row) {
                const Index at = origin + (Index{words.places[slot]} + row) * words.step;
                if (at < 0 || at >= count) continue;
                set_lane(cells_[(row - first) * vectors + slot / kLanes], slot % kLanes,
                         times_plain(baseband[at], words.unwind[slot]));
            }
        }
    }
    const CVec* operator[](int row) const { return &cells_[(row - first) * vectors]; }

    int first;  // rows count from the word's start on the preamble's path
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

// The energy by which each row differs from the one a word later, but for their common `turn`.
std::vector<double> unlikeness(const Rows& rows, int length, float& turn) {
    std::vector<double> unlike(1 - 2 * rows.first - length);
    const Index cells = Index(unlike.size()) * rows.vectors;
    const CVec *early = rows[rows.first], *late = rows[rows.first + length];
    CVec sum{};
    for (Index i = 0; i < cells; ++i) add_conj_product(sum, early[i], late[i]);
    turn = std::atan2(lane_sum(sum.im)[0], lane_sum(sum.re)[0]);
    const CVec forward = splat(std::polar(1.0f, turn));
    for (double& own : unlike) {
        Vec energy{};
        for (Index v = 0; v < rows.vectors; ++v) energy += norm(*late++ - *early++ * forward);
        own = lane_sum(energy)[0];
    }
    const double least = 1e-6 * *std::max_element(unlike.begin(), unlike.end()) + 1e-37;
    for (double& own : unlike) own += least;
    return unlike;
}

// The negative log-likelihood of that, for each slot, if the window opens `lead` symbols early.
double misfit(const std::vector<double>& unlike, const std::vector<double>& echoes, int first,
              int lead) {
    const int length = int(echoes.size()), count = int(unlike.size());
    // An echo brings data into all rows but those of its own prefix.
    std::vector<double> expected(count + 1);
    for (int delay = 0; delay < length; ++delay) {
        const double energy = 2 * echoes[(delay - lead + 2 * length) % length];
        expected[0] += energy;
        expected[std::clamp(delay - lead - length + 1 - first, 0, count)] -= energy;
        expected[std::clamp(delay - lead - first, 0, count)] += energy;
    }
    std::partial_sum(expected.begin(), expected.end(), expected.begin());
    const double quietest = *std::min_element(unlike.begin(), unlike.end());
    double excess = 0, weights = 0, total = 0;
    for (int row = 0; row < count; ++row) {
        const double weight = std::pow(quietest / unlike[row], 2);
        excess += weight * (unlike[row] - expected[row]);
        weights += weight;
    }
    const double floor = std::max(excess / weights, quietest / 8);
    double product = 1;  // of ratios within 1e-12 to 8e6, whose logarithm is taken for many at once
    for (int row = 0; row < count; ++row) {
        const double ratio = std::max(unlike[row] / (std::max(expected[row], 0.0) + floor), 1e-12);
        total += ratio, product *= ratio;
        if (row % 16 == 15 || row + 1 == count) total -= std::log(std::exchange(product, 1));
    }
    return total;
}

// How much the echoes speak against that window, whose ends belong in valleys.
double cut_cost(const std::vector<double>& echoes, int lead, int max_delay) {
    const int length = int(echoes.size());
    double cost = 0;
    for (int first = 0; first < length; first += kLanes) {
        const Vec near = near_an_end(lane_index() + float(first), max_delay);
        for (int delay = first; delay < std::min(first + kLanes, length); ++delay) {
            cost += echoes[(delay - lead + 2 * length) % length] *
                    (near[delay - first] + float(delay > max_delay));
        }
    }
    return cost / (*std::max_element(echoes.begin(), echoes.end()) + 1e-37) +
           kAstray * float(lead < 0 || lead > max_delay);
}

}  // namespace

WordTiming time_words(const Aligner& aligner, const Complex* baseband, Index count) {
    const PilotReader& pilots = aligner.formats[1];
    const PilotWords words{pilots.word.data(),  pilots.unwind.data(), int(pilots.word.size()),
                           aligner.step,        aligner.max_delay,    Index(pilots.places.size()),
                           pilots.places.data()};
    int phase = 0;
    double gathered = -1;
    float turn = 0;
    std::vector<double> echoes, unlike;
    for (int tried = 0; tried < words.step; ++tried) {
        const Rows rows(baseband, count, words, aligner.margin() - tried);
        std::vector<double> own = cyclic_echoes(rows, words);
        const double squares = std::inner_product(own.begin(), own.end(), own.begin(), 0.0);
        if (tried > 0 && !(squares > gathered)) continue;
        phase = tried, gathered = squares, echoes = std::move(own);
        unlike = unlikeness(rows, words.length, turn);
    }
    // Taking off the floor leaves no reason to prefer one quiet spot to another but distance.
    const double floor = *std::min_element(echoes.begin(), echoes.end());
    for (double& energy : echoes) energy -= floor;

    std::vector<double> misfits;  // from a lead of -1
    for (int lead = -1; lead <= words.max_delay + 1; ++lead) {
        const int first = -words.length - words.max_delay / 2;
        misfits.push_back(double(words.slots) * misfit(unlike, echoes, first, lead));
    }
    const double plausible = *std::min_element(misfits.begin(), misfits.end()) + kPlausible;
    int best = words.max_delay / 2;
    double least = INFINITY;
    for (int lead = -1; lead <= words.max_delay + 1; ++lead) {
        const double doubt = std::max(misfits[lead + 1] - plausible, 0.0);
        const double cost = cut_cost(echoes, lead, words.max_delay) + kPerNeper * doubt;
        if (cost < least) least = cost, best = lead;
    }
    return {best * words.step + phase, std::isnan(turn) ? 0 : turn / float(kTwoPi * words.length)};
}

}  // namespace gr::otfs
