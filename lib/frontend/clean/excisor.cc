#include "excisor.h"

#include <numeric>

namespace gr::otfs {
namespace {

constexpr Index kBands = 64;      // the most sub-bands in which the level is measured
constexpr float kMostRipple = 4;  // the most that a sub-band's level may be, over the whole band's
// Power below this share of the strongest bin's is the DFT's rounding.
constexpr float kDynamicRange = 1e-9f;
constexpr float kMostRatio = 100;  // the cap on a bin's power over the floor in any one frame
constexpr float kSkirt = 3;        // a notch widens over bins above this times the floor
constexpr float kKept = 1.5f;      // a notch lowers bins to this times the floor
// A peak above this times the floor is worth subtracting as a tone.
constexpr float kStrongTone = 150;
constexpr float kWindowPower = 3.0f / 8;  // the mean square of the Hann window
constexpr int kMostTones = 3;
// A tone is subtracted if it explains most of the power within this many bins of its peak.
constexpr Index kToneReach = 12;
// For how many frames samples are delayed at the stream's start, and after interference.
constexpr Index kFirstAlertFrames = 4, kAlertFrames = 4096;
// After kWatchedFrames, a quiet stream is measured in one frame of kQuietStride. It is quiet while
// no bin stands out suddenly, or lasts at kSuspicious times the ratio that starts a notch.
constexpr Index kWatchedFrames = 32, kQuietStride = 4;
constexpr float kSuspicious = 0.75f, kSuddenRise = 3;

// Approximates log2(x) to within 0.06, from the bits of the float.
Vec rough_log2(Vec x) {
    return __builtin_convertvector(Mask(x), Vec) * (1.0f / (1 << 23)) - 126.94f;
}

// Lane i gets the median of values[i] to values[i + 4].
Vec median_of_five(const float* values) {
    const Vec a = load(values), b = load(values + 1), c = load(values + 2), d = load(values + 3);
    const Vec low = max(min(a, b), min(c, d)), high = min(max(a, b), max(c, d));
    return max(min(low, high), min(max(low, high), load(values + 4)));
}

}  // namespace

Excisor::Excisor(const CleanerConfig& config)
    : size_(config.transform_size),
      hop_(size_ / 2),
      vectors_(size_ / kLanes),
      band_bins_(std::max<Index>(size_ / kBands, 8)),
      half_band_(std::max<Index>(size_ / band_bins_ / config.samples_per_symbol / 2, 1)),
      steady_ratio_(std::max(4.0f, 2 * (1 + config.line_ratio))),
      sudden_ratio_(6 * steady_ratio_),
      dft_(int(size_)),
      canceller_(size_),
      ripple_(config),
      frame_(size_),
      filled_(hop_),
      passed_(hop_),
      alert_frames_(kFirstAlertFrames),
      per_floor_(vectors_),
      window_(vectors_),
      power_(vectors_),
      last_ratio_(vectors_),
      steadiness_(vectors_),
      share_(vectors_),
      spectrum_(vectors_),
      overlap_(vectors_ / 2),
      removed_(size_) {
    for (Index v = 0; v < vectors_; ++v) {
        window_[v] = 0.5f - 0.5f * phasor((lane_index() + float(v * kLanes)) / float(size_)).re;
    }
}

void Excisor::push(const Complex* in, Index count, SampleQueue& out) {
    while (count > 0) {
        const Index taken = std::min(count, size_ - filled_);
        std::copy_n(in, taken, frame_.begin() + filled_);
        filled_ += taken, in += taken, count -= taken;
        if (alert_frames_ == 0) {
            out.append(frame_.data() + passed_, filled_ - passed_);
            passed_ = filled_;
        }
        if (filled_ == size_) finish_frame(out);
    }
}

void Excisor::flush(SampleQueue& out) {
    const Index whole = out.size() + (filled_ - passed_);
    // Padding with silence cuts any tone off abruptly, just as the stream's start does.
    const Samples rest(size_, offset_.value());
    if (filled_ > passed_) push(rest.data(), size_, out);
    out.keep_first(whole);
}

// While all is quiet, most frames need no spectrum. A rise in power ends that at once.
bool Excisor::may_skip() {
    Vec sum{};
    for (Index n = hop_; n < size_; n += kHalf)
        sum += load_pairs(&frame_[n]) * load_pairs(&frame_[n]);
    const float energy = lane_sum(sum)[0];
    if (frames_ > kWatchedFrames && is_quiet_ && frames_ % kQuietStride &&
        energy <= kSuddenRise * energy_)
        return true;
    energy_ = energy;
    return false;
}

void Excisor::finish_frame(SampleQueue& out) {
    if (frames_++ == 0) {
        // Fill the time before the stream with its DC, which would otherwise look like a keyed
        // tone.
        const Complex sum = std::accumulate(frame_.begin() + hop_, frame_.end(), Complex{});
        std::fill_n(frame_.begin(), hop_, sum / float(hop_));
        offset_.add(frame_[0]);
    }
    if (may_skip()) {
        floor_sum_ += floor_;
        std::copy_n(frame_.begin() + hop_, hop_, frame_.begin());
        filled_ = passed_ = hop_;
        return;
    }
    measure(frame_);
    offset_.add(get_lane(spectrum_[0], 0) * 2.0f);  // the window's mean is 1/2
    ripple_.add(power_, floor_);
    const bool was_alert = alert_frames_ > 0, cancelled = was_alert && cancel_tones();
    floor_sum_ += floor_;
    // At the stream's start a burst's first samples can pass for a tone, but not for long.
    const bool lasting =
        track() || (cancelled && (alert_frames_ > kFirstAlertFrames || was_cancelled_));
    alert_frames_ = lasting ? kAlertFrames : std::max<Index>(alert_frames_ - 1, 0);
    was_cancelled_ = cancelled;
    is_quiet_ &= !was_alert && !lasting;
    const bool notched = (was_alert || lasting) && isolate(), removing = notched || cancelled;
    for (Index v = 0; v < vectors_ && cancelled; ++v) {
        const CVec tones =
            load_interleaved(&frame_[v * kLanes]) - load_interleaved(&cancelled_[v * kLanes]);
        spectrum_[v] = tones * window_[v] + (notched ? spectrum_[v] : CVec{});
    }
    const Index half = vectors_ / 2;
    if (passed_ < hop_) {
        for (Index v = 0; v < half; ++v) {
            const CVec unwanted = removing ? overlap_[v] + spectrum_[v] : overlap_[v];
            Complex* const samples = &frame_[v * kLanes];
            store_interleaved(samples, load_interleaved(samples) - unwanted);
        }
        out.append(frame_.data() + passed_, hop_ - passed_);
    }
    for (Index v = 0; v < half && (was_alert || removing); ++v) {
        overlap_[v] = removing ? spectrum_[half + v] : CVec{};
    }
    std::copy_n(frame_.begin() + hop_, hop_, frame_.begin());
    filled_ = hop_;
    passed_ = std::max<Index>(passed_ - hop_, 0);
    if (alert_frames_ == 0) {
        out.append(frame_.data() + passed_, hop_ - passed_);
        passed_ = hop_;
        std::fill(overlap_.begin(), overlap_.end(), CVec{});
    }
}

// Computes the frame's spectrum and floors. The spectrum is scaled so that the inverse transform
// returns the windowed frame.
void Excisor::measure(const Samples& samples) {
    const Vec scale = splat(1.0f / float(size_));
    for (Index v = 0; v < vectors_; ++v) {
        spectrum_[v] = load_interleaved(&samples[v * kLanes]) * (window_[v] * scale);
    }
    dft_.forward(spectrum_.data());
    for (Index v = 0; v < vectors_; ++v) power_[v] = norm(spectrum_[v]);
    // Ignore DC, which later stages remove at no cost to the signal. The window spreads it over
    // three bins.
    for (const Index k : {size_ - 1, Index{0}, Index{1}}) {
        const Complex rest =
            get_lane(spectrum_[k / kLanes], k % kLanes) - offset_.value() * (k ? -0.25f : 0.5f);
        at(power_, k) = std::min(at(power_, k), power(rest));
    }
    find_floors();
}

// Writes the frame minus its strongest tones to cancelled_, and measures that. Returns false if
// there are none.
bool Excisor::cancel_tones() {
    // The number of vectors from DC to the band's outer edge.
    const Index reach = half_band_ * band_bins_ * 5 / 4 / kLanes;
    int found = 0;
    const auto cancel = [&](double frequency, float least_power) {
        if (found == 0) cancelled_ = frame_;
        const ToneCanceller::Fit fit =
            canceller_.cancel(cancelled_.data(), offset_.value(), frequency, least_power);
        if (fit.power == 0) return false;
        if (fit.keyed) keyed_ = {fit.frequency, frames_ + kAlertFrames};
        removed_[std::lround(frequency * double(size_)) & (size_ - 1)] += fit.power * kWindowPower;
        measure(cancelled_);
        ++found;
        return true;
    };
    while (found < kMostTones) {
        Vec highest{};
        for (Index v = -reach; v < reach; ++v) highest = max(highest, power_[v & (vectors_ - 1)]);
        const float peak = lane_max(highest)[0];
        if (!(peak > kStrongTone * floor_)) break;
        const Index bin = std::find(floats(power_), floats(power_) + size_, peak) - floats(power_);
        if (ripple_.peak_at(bin).is_ripple) break;
        float around = 0;
        for (Index k = bin - kToneReach; k <= bin + kToneReach; ++k) around += at(power_, k);
        if (!cancel(double(bin) / double(size_), around)) break;
    }
    // The window hides a keyed tone that is on only near the frame's ends, so try the last one
    // found.
    if (found == 0 && frames_ < keyed_.until) cancel(keyed_.frequency, kStrongTone * floor_);
    return found > 0;
}

// Measures the spectrum's floor. A tone barely moves a sub-band's geometric mean, and the median of
// those means ignores a narrowband signal.
void Excisor::find_floors() {
    constexpr float kMeanOverGeometric = 1.781f;  // for exponentially distributed powers: e^gamma
    Vec peak = splat(1e-26f);
    for (const Vec& bins : power_) peak = max(peak, bins);
    peak = lane_max(peak);
    const Vec least = peak * kDynamicRange, peak_log = rough_log2(peak);
    const Index bands = size_ / band_bins_, group = std::max<Index>(band_bins_, kLanes);
    // Each sub-band's log2 level, extended cyclically by two at both ends.
    float ring[kBands + 4], *const levels = ring + 2;
    for (Index first = 0, b = 0; first < size_; first += group) {
        Vec logs{};
        for (Index v = first / kLanes; v < (first + group) / kLanes; ++v) {
            logs += rough_log2(max(power_[v], least)) - peak_log;
        }
        for (int lane = 0; lane < group; lane += int(band_bins_)) {
            const Mask own = (kLane >= lane) & (kLane < lane + int(band_bins_));
            levels[b++] = lane_sum(keep(own, logs))[0] / float(band_bins_);
        }
    }
    std::copy_n(levels, 2, levels + bands);
    std::copy_n(levels + bands - 2, 2, ring);
    float in_band[kBands];
    std::copy_n(levels, half_band_, std::copy_n(levels + bands - half_band_, half_band_, in_band));
    const Vec floor = splat(quantile(in_band, in_band + 2 * half_band_, 0.5f));
    const Vec scale = splat(kMeanOverGeometric * std::exp2(peak_log[0]));
    floor_ = (scale * exp2_negative(floor))[0];
    for (Index b = 0; b < bands; b += kLanes) {
        const Vec near = min(max(median_of_five(ring + b), floor), floor + std::log2(kMostRipple));
        const Vec own = load(levels + b) > floor ? near : floor;
        const Vec inverse = 1.0f / (scale * exp2_negative(min(own, Vec{})));
        for (int i = 0; i < kLanes; ++i) {
            float* const bins = floats(per_floor_) + (b + i) * band_bins_;
            for (Index k = 0; k < band_bins_; k += 8) std::fill_n(bins + k, 8, inverse[i]);
        }
    }
}

// Updates each bin's running excess over the floor, and returns whether any has stood out for a
// while. A burst's start is narrowband too, but for one frame only.
bool Excisor::track() {
    Vec highest{}, peak{};
    for (Index v = 0; v < vectors_; ++v) {
        const Vec ratio = power_[v] * per_floor_[v];
        const Vec lasting = min(min(ratio, last_ratio_[v]), splat(kMostRatio));
        steadiness_[v] += (lasting - steadiness_[v]) * (1 / kAveragedFrames);
        last_ratio_[v] = ratio;
        highest = max(highest, steadiness_[v]), peak = max(peak, ratio);
    }
    is_quiet_ = !any((peak > sudden_ratio_) | (highest > kSuspicious * steady_ratio_));
    if (alert_frames_ == 0 && !any(highest > steady_ratio_)) return false;
    spare_ripple();
    return std::any_of(steadiness_.begin(), steadiness_.end(),
                       [&](Vec each) { return any(each > steady_ratio_); });
}

// Resets the history of each outstanding peak that is only the channel's ripple.
void Excisor::spare_ripple() {
    Index judged_to = -1;
    for (Index v = 0; v < vectors_; ++v) {
        const Mask found = stands_out(v);
        for (Index lane = 0, k = v * kLanes; lane < kLanes && any(found); ++lane, ++k) {
            if (!found[lane] || k <= judged_to) continue;
            const SpectralPeak peak = ripple_.peak_at(k);
            for (Index i = peak.first; i <= peak.last && peak.is_ripple; ++i) {
                at(steadiness_, i) = std::min(at(steadiness_, i), steady_ratio_);
                at(last_ratio_, i) = std::min(at(last_ratio_, i), kSkirt);
            }
            judged_to = peak.last;
        }
    }
}

// Replaces spectrum_ by the samples that the notches remove from this frame. Returns false if there
// are none.
bool Excisor::isolate() {
    std::fill(share_.begin(), share_.end(), Vec{});
    const auto notch = [&](Index k) {
        const Index bin = k & (size_ - 1);
        const float own = power(get_lane(spectrum_[bin / kLanes], bin % kLanes));
        const float kept = kKept / at(per_floor_, bin);
        at(share_, k) = own > kept ? 1 - kept / own : 0;
    };
    Index notched_to = -size_;
    for (Index v = 0; v < vectors_; ++v) {
        const Mask found = stands_out(v);
        for (Index lane = 0, k = v * kLanes; lane < kLanes && any(found); ++lane, ++k) {
            if (!found[lane] || k <= notched_to) continue;
            const auto on_skirt = [&](Index i) {
                return at(last_ratio_, i - 1) + at(last_ratio_, i) + at(last_ratio_, i + 1) >
                       3 * kSkirt;
            };
            Index first = k, last = k;
            while (first > std::max(notched_to, k - hop_) && on_skirt(first)) --first;
            while (last < k + hop_ && on_skirt(last)) ++last;
            for (Index i = first; i <= last; ++i) notch(i);
            notched_to = last;
        }
    }
    if (notched_to == -size_) return false;
    for (Index v = 0; v < vectors_; ++v) {
        spectrum_[v] = spectrum_[v] * share_[v];
        if (!any(share_[v] > 0)) continue;
        const Vec taken = norm(spectrum_[v]);
        for (int lane = 0; lane < kLanes; ++lane) removed_[v * kLanes + lane] += taken[lane];
    }
    dft_.inverse(spectrum_.data());
    return true;
}

void Excisor::report(CleanerReport& report) const {
    const double scale = 1 / (kWindowPower * double(std::max<Index>(frames_, 1)));
    for (const double sum : removed_) report.removed.push_back(float(sum * scale));
    report.remaining = floor_sum_ * scale * double(2 * half_band_ * band_bins_);
}

}  // namespace gr::otfs
