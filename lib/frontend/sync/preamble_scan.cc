#include <gnuradio/otfs/antennas.h>
#include <gnuradio/otfs/frontend.h>
#include <gnuradio/otfs/preamble.h>

#include <numeric>

#include "shared/long_dft.h"
#include "shared/samples.h"

namespace gr::otfs {
namespace {

constexpr Index kCellVectors = kScanCell / kLanes;
// On noise, the sum of R scores exceeds 13 + (R - 1) times this about as often as one exceeds 13.
constexpr float kPerFurtherAntenna = 2.7f;
constexpr float kClearScore = 30;  // noise never reaches this
// A cluster's mean power exceeds the level by this over the root of its cells. At two samples a
// symbol, that is five standard deviations.
constexpr float kClusterExcess = 1.25f;
constexpr float kLevelMargin = 1.2f;  // allows for the error of a level from a few cells
constexpr float kClusterScores = 4;   // the range above the threshold that a cluster's scores take

// Loads up to kScanCell samples, and scales them to unit power.
__attribute__((always_inline)) inline void normalise_cell(const Complex* in, Index count,
                                                          CVec* out) {
    Vec squares{};
    for (Index v = 0; v < kCellVectors; ++v) {
        out[v] = v * kLanes < count ? load_partial(in + v * kLanes, count - v * kLanes) : CVec{};
        squares += norm(out[v]);
    }
    const float energy = lane_sum(squares)[0];
    const Vec gain = splat(energy > 1e-36f ? std::sqrt(float(count) / energy) : 0);
    for (Index v = 0; v < kCellVectors; ++v) out[v] = out[v] * gain;
}

template <class T>
void slide(std::vector<T>& values, Index by) {
    std::copy(values.begin() + by, values.end(), values.begin());
}

}  // namespace

void even_out(const Complex* in, Complex* out, Index count) {
    [[maybe_unused]] const FlushDenormals flush;
    for (Index first = 0; first < count; first += kScanCell) {
        CVec cell[kCellVectors];
        normalise_cell(in + first, std::min<Index>(kScanCell, count - first), cell);
        for (Index v = 0, n = first; v < kCellVectors && n < count; ++v, n += kLanes) {
            store_partial(cell[v], out + n, count - n);
        }
    }
}

// Correlates by overlap-save. Each block gives the powers at `hop_` more lags. The scores trail the
// powers by `level_` lags, and the peaks trail the scores by `apart_`.
class PreambleScanner::State {
public:
    explicit State(const ScanConfig& config);

    void push(const Signals& in, Index count, std::vector<Peak>& peaks);
    Index scanned() const { return done_ - level_ - apart_; }

private:
    // One antenna's correlation with one reference.
    struct Track {
        std::vector<float> power;  // at each lag, from level_ lags before the block
        std::vector<float> sums;   // each cell's total power, from 2 * level_ lags before the block
    };
    struct Match {
        std::vector<CVec> response;
        std::vector<Track> tracks;
    };

    void transform(const Samples& block, std::vector<CVec>& spectrum);
    void score_alone(std::size_t antenna);
    void score_jointly();
    void note_burst(const Peak& peak);
    void correlate(const std::vector<CVec>& spectrum, const Match& match, Track& track);
    // Returns the highest of the track's own scores, if they are summed.
    template <bool IsSummed>
    float raise_scores(const Track& track);
    void raise_clusters(const Track& track);
    void find_peaks(std::vector<Peak>& peaks) const;

    const Index size_, hop_, level_, reach_, apart_, burst_length_, cluster_cells_;
    const float threshold_, white_level_, most_level_;
    LongDft dft_;
    std::vector<Samples> blocks_, whitened_;
    Index filled_ = 0, done_ = 0;
    Index burst_end_ = 0;  // the blocks before this lag are scanned on `best_` alone
    std::size_t best_ = 0;
    std::vector<float> highest_, highest_before_;  // each antenna's score, in the last two blocks
    std::vector<Match> matches_;
    std::vector<std::vector<CVec>> spectra_;
    std::vector<CVec> product_;
    std::vector<float> summed_;  // the antennas' scores for one reference, at the block's lags
    std::vector<float> scores_;  // from level_ + 2 * apart_ lags before the block
};

PreambleScanner::State::State(const ScanConfig& config)
    : size_(config.transform_size),
      hop_((size_ - Index(config.references[0].size()) + 1) / kScanCell * kScanCell),
      level_(round_up(config.level_reach, kScanCell)),
      reach_(config.peak_reach),
      apart_(round_up(reach_, kScanCell)),
      burst_length_(config.burst_length),
      cluster_cells_(round_up(config.cluster_lags, kScanCell) / kScanCell),
      threshold_(config.threshold),
      white_level_(config.white_level),
      most_level_(config.most_level),
      dft_(int(size_)),
      blocks_(config.antennas, Samples(size_)),
      whitened_(blocks_),
      highest_(config.antennas),
      highest_before_(highest_),
      spectra_(config.antennas, std::vector<CVec>(size_ / kLanes)),
      product_(size_ / kLanes),
      summed_(hop_),
      scores_(hop_ + 2 * apart_) {
    for (const Samples& reference : config.references) {
        std::vector<CVec> response(size_ / kLanes);
        for (Index n = 0, length = Index(reference.size()); n < length; n += kLanes) {
            response[n / kLanes] =
                load_partial(&reference[n], length - n) * splat(1 / float(size_));
        }
        dft_.forward(response.data());
        const Track track{std::vector<float>(hop_ + level_),
                          std::vector<float>((hop_ + 2 * level_) / kScanCell + kLanes)};
        matches_.push_back({std::move(response), std::vector<Track>(config.antennas, track)});
    }
}

void PreambleScanner::State::push(const Signals& in, Index count, std::vector<Peak>& peaks) {
    for (Index first = 0; first < count;) {
        const Index taken = std::min(count - first, size_ - filled_);
        for (std::size_t r = 0; r < blocks_.size(); ++r)
            std::copy_n(in[r] + first, taken, blocks_[r].begin() + filled_);
        filled_ += taken, first += taken;
        if (filled_ < size_) return;
        slide(scores_, hop_);
        std::fill_n(scores_.begin() + 2 * apart_, hop_, 0.0f);
        highest_before_.swap(highest_);
        std::fill(highest_.begin(), highest_.end(), 0.0f);
        blocks_.size() == 1 || done_ + hop_ <= burst_end_ ? score_alone(best_) : score_jointly();
        const std::size_t known = peaks.size();
        find_peaks(peaks);
        if (peaks.size() > known) note_burst(peaks.back());
        for (Samples& block : blocks_) slide(block, hop_);
        filled_ -= hop_, done_ += hop_;
    }
}

void PreambleScanner::State::transform(const Samples& block, std::vector<CVec>& spectrum) {
    for (Index n = 0; n < size_; n += kScanCell)
        normalise_cell(&block[n], kScanCell, &spectrum[n / kLanes]);
    dft_.forward(spectrum.data());
}

// The other antennas keep their levels, for when they are next scanned.
void PreambleScanner::State::score_alone(std::size_t antenna) {
    transform(blocks_[antenna], spectra_[antenna]);
    for (Match& match : matches_) {
        correlate(spectra_[antenna], match, match.tracks[antenna]);
        raise_scores<false>(match.tracks[antenna]);
        for (std::size_t r = 0; r < blocks_.size(); ++r) {
            if (r != antenna) std::fill_n(match.tracks[r].power.begin() + hop_, level_, 0.0f);
        }
    }
}

// Each lag's correlation comes from a single block, so it does not matter that the blocks are
// whitened differently.
void PreambleScanner::State::score_jointly() {
    const std::size_t antennas = blocks_.size();
    Signals from;
    WritableSignals to;
    for (std::size_t r = 0; r < antennas; ++r)
        from.push_back(blocks_[r].data()), to.push_back(whitened_[r].data());
    whiten(from, size_, to);
    for (std::size_t r = 0; r < antennas; ++r) transform(whitened_[r], spectra_[r]);
    for (Match& match : matches_) {
        std::fill(summed_.begin(), summed_.end(), -kPerFurtherAntenna * float(antennas - 1));
        for (std::size_t r = 0; r < antennas; ++r) {
            correlate(spectra_[r], match, match.tracks[r]);
            highest_[r] = std::max(highest_[r], raise_scores<true>(match.tracks[r]));
        }
    }
}

// An antenna that did not hear this burst might hear another, so then all are still scanned.
void PreambleScanner::State::note_burst(const Peak& peak) {
    float best = 0, worst = INFINITY;
    for (std::size_t r = 0; r < blocks_.size(); ++r) {
        const float own = std::max(highest_[r], highest_before_[r]);
        if (own > best) best = own, best_ = r;
        worst = std::min(worst, own);
    }
    const bool is_clear = std::min(best, peak.score) > kClearScore && worst > threshold_;
    burst_end_ = is_clear ? peak.position + burst_length_ : 0;
}

void PreambleScanner::State::correlate(const std::vector<CVec>& spectrum, const Match& match,
                                       Track& track) {
    // The forward transform of the conjugate has the same power as the inverse.
    for (Index v = 0; v < size_ / kLanes; ++v) product_[v] = conj(spectrum[v]) * match.response[v];
    dft_.forward(product_.data());
    slide(track.power, hop_);
    slide(track.sums, hop_ / kScanCell);
    for (Index cell = 0; cell < hop_ / kScanCell; ++cell) {
        Vec sum{};
        for (Index v = cell * kCellVectors; v < (cell + 1) * kCellVectors; ++v) {
            const Vec own = norm(product_[v]);
            store(&track.power[level_ + v * kLanes], own);
            sum += own;
        }
        track.sums[2 * level_ / kScanCell + cell] = lane_sum(sum)[0];
    }
}

// Each mean is summed afresh from cells: a running sum would never recover from a strong impulse.
template <bool IsSummed>
float PreambleScanner::State::raise_scores(const Track& track) {
    const Index cells = hop_ / kScanCell, around = 2 * level_ / kScanCell + 1;
    Vec highest{};
    for (Index first = 0; first < cells; first += kLanes) {
        Vec total{};
        for (Index i = 0; i < around; ++i) total += load(&track.sums[first + i]);
        const Vec scale = keep(total > 1e-30f, float(around * kScanCell) / total);
        for (Index i = 0; i < std::min<Index>(kLanes, cells - first); ++i) {
            for (Index n = (first + i) * kScanCell, end = n + kScanCell; n < end; n += kLanes) {
                float* const score = &scores_[2 * apart_ + n];
                Vec own = load(&track.power[n]) * scale[i];
                if (IsSummed) {
                    const Vec sum = load(&summed_[n]) + own;
                    store(&summed_[n], sum);
                    highest = max(highest, own), own = max(own, sum);
                }
                store(score, max(load(score), own));
            }
        }
    }
    if (cluster_cells_) raise_clusters(track);
    return lane_max(highest)[0];
}

// Echoes decay, so a cluster is taken to start in the cell that is scored, or in the one before.
void PreambleScanner::State::raise_clusters(const Track& track) {
    const Index before = level_ / kScanCell - 1;
    const float least = 1 + kClusterExcess / std::sqrt(float(cluster_cells_));
    const auto mean = [](const float* sums, Index cells) {
        return std::accumulate(sums, sums + cells, 0.0f) / float(cells * kScanCell);
    };
    for (Index cell = 0; cell < hop_ / kScanCell; ++cell) {
        const float* const sums = &track.sums[cell];
        const float level =
            std::clamp(kLevelMargin * mean(sums, before), white_level_, most_level_);
        if (!(mean(sums + before, cluster_cells_) > least * level)) continue;
        for (Index n = cell * kScanCell; n < (cell + 1) * kScanCell; n += kLanes) {
            const Vec own = load(&track.power[n]);
            float* const score = &scores_[2 * apart_ + n];
            store(score, max(load(score), threshold_ + kClusterScores * own / (own + 10 * level)));
        }
    }
}

void PreambleScanner::State::find_peaks(std::vector<Peak>& peaks) const {
    for (Index first = 0; first < hop_; first += kLanes) {
        if (!any(load(&scores_[apart_ + first]) > threshold_)) continue;
        for (Index n = first; n < first + kLanes; ++n) {
            const float* const own = &scores_[apart_ + n];
            Index d = 1;
            while (*own > threshold_ && d <= reach_ && own[-d] < *own && own[d] <= *own) ++d;
            if (*own > threshold_ && d > reach_) peaks.push_back({scanned() + n, *own});
        }
    }
}

PreambleScanner::PreambleScanner(const ScanConfig& config) : state_(new State(config)) {}

PreambleScanner::~PreambleScanner() = default;

std::vector<Peak> PreambleScanner::push(const Signals& in, Index count) {
    [[maybe_unused]] const FlushDenormals flush;
    std::vector<Peak> peaks;
    state_->push(in, count, peaks);
    return peaks;
}

Index PreambleScanner::scanned() const {
    return state_->scanned();
}

}  // namespace gr::otfs
