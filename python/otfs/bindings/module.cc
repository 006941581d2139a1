// pybind11 over lib/. Each function checks its arrays, then releases the GIL.
#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/detector.h>
#include <gnuradio/otfs/frontend.h>
#include <gnuradio/otfs/llr.h>
#include <gnuradio/otfs/qam.h>
#include <gnuradio/otfs/transform.h>
#include <pybind11/stl.h>

#include <algorithm>

#include "arrays.h"

namespace gr::otfs::bindings {
namespace {

using Array = const py::array&;
using Shape = std::array<int, 3>;  // delay bins, Doppler bins, prefix
using Unlocked = py::gil_scoped_release;

Frame to_frame(const Shape& shape) {
    const Frame frame{shape[0], shape[1], shape[2]};
    require(frame.delay_bins > 0 && frame.doppler_bins > 0 && frame.symbols() <= (1 << 24) &&
                frame.cp_len >= 0 && frame.cp_len <= frame.symbols(),
            "impossible frame");
    return frame;
}

int checked_order(int order) {
    require(order == 4 || order == 16 || order == 64, "the QAM order must be 4, 16 or 64");
    return order;
}

Paths to_paths(Index frames, Array gain, Array delay, Array doppler, int most_delay) {
    const Index count = extent("gain", gain, 2, 1);
    const Paths paths{input<Complex>("gain", gain, {frames, count}),
                      input<std::int32_t>("delay", delay, {frames, count}),
                      input<float>("doppler", doppler, {frames, count}), count};
    require(std::all_of(paths.delay, paths.delay + frames * count,
                        [&](int d) { return d >= 0 && d <= most_delay; }),
            "a delay is out of range");
    return paths;
}

template <bool Modulate>
void transform(const Shape& shape, Array in, Array out) {
    const Frame frame = to_frame(shape);
    const Index frames = extent("the input", in, 2, 0);
    const Index n = frame.symbols(), samples = frame.samples();
    const Complex* from = input<Complex>("the input", in, {frames, Modulate ? n : samples});
    Complex* to = output<Complex>("out", out, {frames, Modulate ? samples : n});
    const Unlocked unlocked;
    (Modulate ? modulate : demodulate)(frame, frames, from, to);
}

void bind_propagate(const Shape& shape, Array sent, Array gain, Array delay, Array doppler,
                    Array out) {
    const Frame frame = to_frame(shape);
    const Index frames = extent("samples", sent, 2, 0);
    const Complex* from = input<Complex>("samples", sent, {frames, frame.samples()});
    const Paths paths = to_paths(frames, gain, delay, doppler, frame.cp_len);
    Complex* to = output<Complex>("out", out, {frames, frame.samples()});
    const Unlocked unlocked;
    propagate(frame, frames, from, paths, to);
}

void bind_qam_map(int order, Array bits, Array out) {
    const Index count = extent("out", out, 1, 0);
    const auto* from =
        input<std::uint8_t>("bits", bits, {count * bits_per_symbol(checked_order(order))});
    Complex* to = output<Complex>("out", out, {count});
    const Unlocked unlocked;
    qam_map(order, count, from, to);
}

void bind_qam_slice(int order, Array symbols, Array out) {
    const Index count = extent("symbols", symbols, 1, 0);
    const Complex* from = input<Complex>("symbols", symbols, {count});
    auto* to = output<std::uint8_t>("out", out, {count * bits_per_symbol(checked_order(order))});
    const Unlocked unlocked;
    qam_slice(order, count, from, to);
}

void bind_temper_llrs(int order, Array misfit, Array llr) {
    const Index frames = extent("llr", llr, 2, 0), width = bits_per_symbol(checked_order(order));
    const Index symbols = llr.shape(1) / width;
    const float* fit = input<float>("misfit", misfit, {frames});
    float* ratios = output<float>("llr", llr, {frames, symbols * width});
    const Unlocked unlocked;
    for (Index f = 0; f < frames; ++f)
        temper_llrs(order, symbols, fit[f], ratios + f * symbols * width);
}

std::unique_ptr<Detector> make_detector(const Shape& shape, const std::string& kind, int order,
                                        std::vector<std::array<float, 3>> theta,
                                        std::vector<float> damping, Array known, Array values,
                                        bool early_exit) {
    const std::vector<std::string> names{"mmse", "bpicnet", "banded_ep", "cascade"};
    const auto name = std::find(names.begin(), names.end(), kind);
    require(name != names.end(), "unknown kind " + kind);
    const Frame frame = to_frame(shape);
    const Index n = known.size() ? frame.symbols() : 0;
    const auto* flags = input<std::uint8_t>("known", known, {n});
    const auto* points = input<Complex>("known values", values, {n});
    return std::make_unique<Detector>(DetectorConfig{frame,
                                                     Kind(name - names.begin()),
                                                     checked_order(order),
                                                     std::move(theta),
                                                     std::move(damping),
                                                     {flags, flags + n},
                                                     {points, points + n},
                                                     early_exit});
}

void bind_detect(Detector& detector, Array received, Array gain, Array delay, Array doppler,
                 Array noise_var, Array soft, Array hard, Array bits, Array llr, int threads) {
    const Frame& frame = detector.config().frame;
    const Index frames = extent("received", received, 2, 0), n = frame.symbols();
    const Index bit_count = n * bits_per_symbol(detector.config().order);
    require(threads > 0, "threads must be positive");
    const Complex* y = input<Complex>("received", received, {frames, n});
    const Paths paths = to_paths(frames, gain, delay, doppler, frame.delay_bins - 1);
    const float* noise = input<float>("noise_var", noise_var, {frames});
    const Detections out{output<Complex>("soft", soft, {frames, n}),
                         output<Complex>("hard", hard, {frames, n}),
                         output<std::uint8_t>("bits", bits, {frames, bit_count}),
                         output<float>("llr", llr, {frames, bit_count})};
    const Unlocked unlocked;
    detector.detect(frames, y, paths, noise, out, threads);
}

void bind_mix_and_filter(Array in, Array frequency, Array taps, Array out) {
    const Index rows = extent("out", out, 2, 0), count = out.shape(1);
    const Index tap_count = extent("taps", taps, 1, 0), length = count + tap_count - 1;
    require(tap_count > 0, "a filter needs taps");
    const Complex* from = input<Complex>("samples", in, {rows, length});
    const double* shift = input<double>("frequency", frequency, {rows});
    const float* h = input<float>("taps", taps, {tap_count});
    Complex* to = output<Complex>("out", out, {rows, count});
    const Unlocked unlocked;
    for (Index r = 0; r < rows; ++r) {
        mix_and_filter(from + r * length, shift[r], h, tap_count, to + r * count, count);
    }
}

void bind_ambiguity(Array signal, Array reference, Array frequency, Index block, Array out) {
    const Index rows = extent("out", out, 3, 0), frequencies = out.shape(1), lags = out.shape(2);
    const Index length = extent("reference", reference, 1, 0), span = length + lags - 1;
    require(length > 0 && lags > 0 && block > 0 && block <= length,
            "impossible length, lags or block");
    const Complex* x = input<Complex>("signal", signal, {rows, span});
    const Complex* s = input<Complex>("reference", reference, {length});
    const double* f = input<double>("frequency", frequency, {frequencies});
    Complex* to = output<Complex>("out", out, {rows, frequencies, lags});
    const Unlocked unlocked;
    for (Index r = 0; r < rows; ++r) {
        ambiguity(x + r * span, s, length, lags, f, frequencies, block,
                  to + r * frequencies * lags);
    }
}

void bind_even_out(Array in, Array out) {
    const Index count = extent("out", out, 1, 0);
    const Complex* from = input<Complex>("samples", in, {count});
    Complex* to = output<Complex>("out", out, {count});
    const Unlocked unlocked;
    even_out(from, to, count);
}

void bind_match_score(Array signal, Array reference, Index reach, Array out) {
    const Index count = extent("out", out, 1, 0), length = extent("reference", reference, 1, 0);
    require(length > 0 && length <= 65536 && reach >= 0 && reach <= 65536,
            "impossible length or reach");
    const Complex* x = input<Complex>("signal", signal, {count + length - 1});
    const Complex* s = input<Complex>("reference", reference, {length});
    float* to = output<float>("out", out, {count});
    const Unlocked unlocked;
    match_score(x, s, length, reach, to, count);
}

bool cpu_has_avx2() {
#if defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return false;
#endif
}

void bind(py::module_& module) {
    module.def("cpu_has_avx2", cpu_has_avx2);
    module.def("modulate", transform<true>);
    module.def("demodulate", transform<false>);
    module.def("propagate", bind_propagate);
    module.def("qam_map", bind_qam_map);
    module.def("qam_slice", bind_qam_slice);
    module.def("temper_llrs", bind_temper_llrs);
    module.def("mix_and_filter", bind_mix_and_filter);
    module.def("ambiguity", bind_ambiguity);
    module.def("even_out", bind_even_out);
    module.def("match_score", bind_match_score);
    py::class_<Detector>(module, "Detector", py::module_local())
        .def(py::init(&make_detector))
        .def("detect", bind_detect);
}

}  // namespace
}  // namespace gr::otfs::bindings

PYBIND11_MODULE(OTFS_MODULE, module) {
    gr::otfs::bindings::bind(module);
}
