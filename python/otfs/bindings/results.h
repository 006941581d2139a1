// The kernels' results as Python tuples, for those that two bindings return.
#pragma once

#include <gnuradio/otfs/first_attempt.h>
#include <pybind11/complex.h>

#include "arrays.h"

namespace gr::otfs::bindings {

// Its paths' gains, delays and Doppler shifts, then its noise_var, error_share and tap_power.
inline py::tuple to_python(const TapFit& fit) {
    const Index taps = fit.gain.rows, each = fit.gain.columns;
    py::array_t<std::int32_t> delay({Index{1}, taps * each});
    py::array_t<float> doppler({Index{1}, taps * each});
    for (Index tap = 0; tap < taps; ++tap) {
        std::fill_n(delay.mutable_data() + tap * each, each, std::int32_t(tap));
        std::copy_n(fit.doppler.begin(), each, doppler.mutable_data() + tap * each);
    }
    return py::make_tuple(to_array(fit.gain.values, {1, taps * each}), delay, doppler,
                          fit.noise_var, fit.error_share, to_array(fit.tap_power, {taps}));
}

inline py::object to_python(const AntennaReport& report) {
    if (report.noise.empty()) return py::none();
    return py::make_tuple(report.noise_mixture, report.noise, report.strength);
}

// Its fields, in order.
inline py::tuple to_python(const Alignment& found) {
    return py::make_tuple(found.format, found.lead, found.outside, found.peak, found.centre.best,
                          found.centre.rival, found.centre.residual_power, found.branches,
                          to_python(found.antennas));
}

inline py::list to_python(const std::vector<ReedMullerWord>& words) {
    py::list all;
    for (const auto& [word, match, log_odds, agreement] : words)
        all.append(py::make_tuple(word, match, log_odds, agreement));
    return all;
}

// The bytes, the iterations, the expected bit errors, and the frame's extrinsic LLRs, or None if
// every check holds.
inline py::tuple to_python(const LdpcResult& result, const std::vector<std::uint8_t>& bytes,
                           const std::vector<float>& feedback) {
    const py::object back =
        result.ok ? py::object(py::none()) : to_array(feedback, {Index(feedback.size())});
    return py::make_tuple(py::bytes(reinterpret_cast<const char*>(bytes.data()), bytes.size()),
                          result.iterations, result.expected_errors, back);
}

inline Index total_length(const std::vector<int>& reed_muller_lengths) {
    Index count = 0;
    for (const int length : reed_muller_lengths) {
        require(is_power_of_two(length, 2, kLongestReedMuller), "invalid length");
        count += length;
    }
    return count;
}

}  // namespace gr::otfs::bindings
