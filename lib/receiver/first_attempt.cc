#include <gnuradio/otfs/constants.h>
#include <gnuradio/otfs/first_attempt.h>
#include <gnuradio/otfs/qam.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::otfs {
namespace {

constexpr int kWordFormat = 2;

double tolerable_loss(const Tolerance& tolerance, double noise_var) {
    return std::max(1 / (tolerance.snr * noise_var) - 1, tolerance.loss);
}

}  // namespace

FirstAttempter::FirstAttempter(const Aligner& aligner, const SlotEqualiser& equaliser,
                               SettledLimits limits, HeaderLayout header, MakeMode make_mode)
    : aligner_(aligner),
      equaliser_(equaliser),
      limits_(limits),
      header_(std::move(header)),
      make_mode_(std::move(make_mode)) {}

FirstAttempt FirstAttempter::run(const Complex* samples, Index count, double cfo) const {
    FirstAttempt attempt;
    Complex* const frame = attempt.samples.make(aligner_.out_samples());
    const Alignment& found = attempt.alignment =
        aligner_.align({samples}, count, cfo, false, 0, {frame});
    if (!(found.format == kWordFormat && found.peak > limits_.least_peak &&
          std::abs(found.centre.best) <= limits_.most_bins &&
          found.centre.residual_power <= limits_.most_residual)) {
        return attempt;
    }
    TapFit& fit = attempt.fit.emplace(aligner_.formats[kWordFormat - 1].estimate(frame));
    if (found.outside > 0) {  // such an echo is missed, and also taken for another tap
        const float error = fit.noise_var * fit.error_share + found.outside;
        fit.error_share = error / (fit.noise_var += found.outside);
    }
    const double noise_var = fit.noise_var;
    double most_loss = INFINITY;
    for (const Tolerance& each : header_.tolerances)
        most_loss = std::min(most_loss, tolerable_loss(each, noise_var));
    equalise(attempt, most_loss);
    demap(attempt, header_.order);
    read_header(attempt);
    if (!(attempt.header[0].match > header_.least_match)) return attempt;
    const std::optional<PacketMode>& own = mode(attempt.header[0].word);
    if (!own) return attempt;

    most_loss = tolerable_loss(own->tolerance, noise_var);
    const bool needs_more_taps = !(attempt.loss <= most_loss);
    if (needs_more_taps) equalise(attempt, most_loss);
    if (needs_more_taps || own->order != attempt.order) demap(attempt, own->order);
    attempt.bytes.resize((own->field.data_bits() + 7) / 8);
    attempt.body = own->field.decode(attempt.llr.data(), own->iterations, attempt.bytes.data(),
                                     attempt.feedback);
    return attempt;
}

void FirstAttempter::equalise(FirstAttempt& attempt, double most_loss) const {
    const TapFit& fit = *attempt.fit;
    const double noise_var = fit.noise_var;
    const TapRun run = strongest_taps(fit.tap_power.data(), fit.gain.rows, kSlotBandStep,
                                      float(most_loss * noise_var));
    const Index each = fit.gain.columns;
    std::vector<std::int32_t> delay(run.count * each);
    std::vector<float> doppler(delay.size());
    for (Index tap = 0; tap < run.count; ++tap) {
        std::fill_n(&delay[tap * each], each, std::int32_t(tap));
        std::copy_n(fit.doppler.begin(), each, &doppler[tap * each]);
    }
    attempt.taps.push_back(int(run.count));
    attempt.loss = run.lost / noise_var;
    const SlotEqualiser::Antenna heard{
        attempt.samples.data() + run.first + aligner_.frame.cp_len,
        {&fit.gain.values[run.first * each], delay.data(), doppler.data(), run.count * each},
        float(noise_var * (1 + double(fit.error_share)) + attempt.loss * noise_var)};
    equaliser_.equalise({heard},
                        attempt.seen.make(Index{equaliser_.rows} * aligner_.frame.doppler_bins),
                        attempt.precision.make(equaliser_.rows));
}

void FirstAttempter::demap(FirstAttempt& attempt, int order) const {
    attempt.order = order;
    equaliser_.demap(order, attempt.seen.data(), attempt.precision.data(),
                     attempt.llr.make(aligner_.frame.symbols() * bits_per_symbol(order)),
                     attempt.means.make(attempt.seen.size));
}

void FirstAttempter::read_header(FirstAttempt& attempt) const {
    std::size_t at = 0;
    for (const int length : header_.word_lengths) {
        float llr[kLongestReedMuller];
        for (int n = 0; n < length; ++n, ++at)
            llr[n] = attempt.llr.data()[header_.places[at]] * header_.signs[at];
        attempt.header.push_back(decode_reed_muller(llr, length, header_.most_llr));
    }
}

// The lock is not held while a mode is made, since the maker may wait for a lock of its own.
const std::optional<PacketMode>& FirstAttempter::mode(int word) const {
    std::unique_lock lock(mutex_);
    if (const auto found = modes_.find(word); found != modes_.end()) return found->second;
    lock.unlock();
    std::optional<PacketMode> made = make_mode_(word);
    lock.lock();
    return modes_.emplace(word, std::move(made)).first->second;
}

}  // namespace gr::otfs
