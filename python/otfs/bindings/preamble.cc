// The search for a preamble.
#include <gnuradio/otfs/preamble.h>

#include <mutex>

#include "arrays.h"

namespace gr::otfs::bindings {
namespace {

using OffsetParts = std::tuple<double, Index, Index>;
using Clusters = std::tuple<int, float, float>;  // the last three members of ScanConfig

CfoGrid to_offsets(const OffsetParts& parts, Index length, Index lags) {
    const auto [spacing, steps, block] = parts;
    require(length > 0 && lags > 0 && block > 0 && block <= length && steps >= 0 &&
                steps <= 65536 && spacing > 0,
            "invalid length, lags or offsets");
    return {spacing, steps, block};
}

void bind_ambiguity(Array signal, Array reference, const OffsetParts& parts, Array out) {
    const Index lags = extent("out", out, 2, 1), length = extent("reference", reference, 1, 0);
    const CfoGrid offsets = to_offsets(parts, length, lags);
    const Complex* x = input<Complex>("signal", signal, {length + lags - 1});
    const Complex* s = input<Complex>("reference", reference, {length});
    float* to = output<float>("out", out, {2 * offsets.steps + 1, lags});
    const Unlocked unlocked;
    ambiguity(x, s, length, lags, offsets, to);
}

std::tuple<Index, Index, float, float> bind_locate(Array signal, Array reference,
                                                   const OffsetParts& parts, Index alike) {
    const auto [x, count] = to_antennas("signal", signal);
    const Index length = extent("reference", reference, 1, 0);
    const CfoGrid offsets = to_offsets(parts, length, count - length + 1);
    const Complex* s = input<Complex>("reference", reference, {length});
    const Unlocked unlocked;
    const PreambleMatch match = locate_preamble(x, s, length, count - length + 1, offsets, alike);
    return {match.lag, match.step, match.strength, match.rival};
}

// A PreambleScanner with a mutex, since another thread could call it while the GIL is released.
class LockedScanner {
public:
    LockedScanner(Array references, int size, int level_reach, int peak_reach, float threshold,
                  int antennas, Index burst_length, const Clusters& clusters)
        : scanner_(checked(references, {{},
                                        size,
                                        level_reach,
                                        peak_reach,
                                        threshold,
                                        antennas,
                                        burst_length,
                                        std::get<0>(clusters),
                                        std::get<1>(clusters),
                                        std::get<2>(clusters)})),
          antennas_(antennas) {}

    // Returns the new peaks as (position, score), and PreambleScanner::scanned().
    std::pair<std::vector<std::pair<Index, float>>, Index> push(Array samples) {
        const auto [x, count] = to_antennas("samples", samples);
        require(x.size() == antennas_, "samples must have a row for each antenna");
        const Unlocked unlocked;
        const std::lock_guard lock(mutex_);
        std::vector<std::pair<Index, float>> peaks;
        for (const Peak& peak : scanner_.push(x, count))
            peaks.emplace_back(peak.position, peak.score);
        return {std::move(peaks), scanner_.scanned()};
    }

private:
    static ScanConfig checked(Array references, ScanConfig config) {
        const Index count = extent("references", references, 2, 0), length = references.shape(1);
        const Complex* values = input<Complex>("references", references, {count, length});
        const int size = config.transform_size;
        require(count > 0 && length > 0 && size >= length + kScanCell &&
                    is_power_of_two(size, kLeastTransform, kMostTransform) &&
                    std::min(config.level_reach, config.peak_reach) >= 0 &&
                    std::max(config.level_reach, config.peak_reach) <= 65536,
                "the references, transform size or reaches are out of range");
        require(config.antennas > 0 && config.antennas <= kMostAntennas,
                "the number of antennas is out of range");
        require(!config.cluster_lags ||
                    (config.cluster_lags > 0 && config.level_reach > kScanCell &&
                     config.cluster_lags <= config.level_reach && config.white_level > 0 &&
                     config.white_level <= config.most_level),
                "the cluster's lags or levels are out of range");
        for (Index i = 0; i < count; ++i)
            config.references.emplace_back(values + i * length, values + (i + 1) * length);
        return config;
    }

    PreambleScanner scanner_;
    std::size_t antennas_;
    std::mutex mutex_;
};

}  // namespace

void bind_preamble(py::module_& module) {
    py::class_<LockedScanner>(module, "PreambleScanner", py::module_local())
        .def(py::init<Array, int, int, int, float, int, Index, Clusters>(), py::arg(), py::arg(),
             py::arg(), py::arg(), py::arg(), py::arg("antennas") = 1, py::arg("burst_length") = 0,
             py::arg("clusters") = Clusters{})
        .def("push", &LockedScanner::push);
    module.def("ambiguity", bind_ambiguity);
    module.def("locate_preamble", bind_locate);
}

}  // namespace gr::otfs::bindings
