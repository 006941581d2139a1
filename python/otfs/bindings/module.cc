// pybind11 over lib/. Each function checks its arrays, then releases the GIL.
#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/detector.h>
#include <gnuradio/otfs/llr.h>
#include <gnuradio/otfs/qam.h>
#include <gnuradio/otfs/transform.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <optional>

#include "arrays.h"

namespace gr::otfs::bindings {
namespace {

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

// Of demodulated frames, which may hold their padding.
Index checked_width(const Frame& frame, const char* name, Array array) {
    const bool is_wide = frame.is_padded() && extent(name, array, 2, 1) == frame.samples();
    return is_wide ? frame.samples() : frame.symbols();
}

void bind_modulate(const Shape& shape, Array in, Array out) {
    const Frame frame = to_frame(shape);
    const Index frames = extent("the input", in, 2, 0);
    const Complex* from = input<Complex>("the input", in, {frames, frame.symbols()});
    Complex* to = output<Complex>("out", out, {frames, frame.samples()});
    const Unlocked unlocked;
    modulate(frame, frames, from, to);
}

void bind_demodulate(const Shape& shape, Array in, Array out) {
    const Frame frame = to_frame(shape);
    const Index frames = extent("the input", in, 2, 0), width = checked_width(frame, "out", out);
    const Complex* from = input<Complex>("the input", in, {frames, frame.samples()});
    Complex* to = output<Complex>("out", out, {frames, width});
    const Unlocked unlocked;
    demodulate(frame, frames, from, to, width > frame.symbols());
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

void bind_channel_taps(const Shape& shape, Array gain, Array delay, Array doppler, Array out) {
    const Frame frame = to_frame(shape);
    const Index frames = extent("out", out, 3, 0), tap_count = out.shape(1);
    require(tap_count > 0 && tap_count <= frame.symbols() + 1, "impossible number of taps");
    const Paths paths = to_paths(frames, gain, delay, doppler, int(tap_count) - 1);
    Complex* to = output<Complex>("out", out, {frames, tap_count, frame.symbols()});
    const Unlocked unlocked;
    channel_taps(frame, frames, paths, int(tap_count), to);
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

void bind_mean_symbols(int order, Array llr, Array out) {
    const Index count = extent("out", out, 1, 0);
    const float* from = input<float>("llr", llr, {count * bits_per_symbol(checked_order(order))});
    Complex* to = output<Complex>("out", out, {count});
    const Unlocked unlocked;
    mean_symbols(order, count, from, to);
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

std::array<Index, 2> bind_detect(Detector& detector, Array received, Array gain, Array delay,
                                 Array doppler, Array noise_var,
                                 const std::optional<py::array>& prior, Array soft, Array hard,
                                 Array bits, Array llr, int threads) {
    const Frame& frame = detector.config().frame;
    const Index frames = extent("received", received, 2, 0), n = frame.symbols();
    const Index bit_count = n * bits_per_symbol(detector.config().order);
    require(threads > 0, "threads must be positive");
    const Index width = checked_width(frame, "received", received);
    const Complex* y = input<Complex>("received", received, {frames, width});
    const Paths paths = to_paths(frames, gain, delay, doppler, frame.delay_bins - 1);
    const float* noise = input<float>("noise_var", noise_var, {frames});
    const float* before = prior ? input<float>("prior", *prior, {frames, bit_count}) : nullptr;
    const Detections out{output<Complex>("soft", soft, {frames, n}),
                         output<Complex>("hard", hard, {frames, n}),
                         output<std::uint8_t>("bits", bits, {frames, bit_count}),
                         output<float>("llr", llr, {frames, bit_count})};
    const Unlocked unlocked;
    const Work work = detector.detect(frames, {y, width, paths, noise, before}, out, threads);
    return {work.factorisations, work.layers};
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
    module.def("modulate", bind_modulate);
    module.def("demodulate", bind_demodulate);
    module.def("propagate", bind_propagate);
    module.def("channel_taps", bind_channel_taps);
    module.def("qam_map", bind_qam_map);
    module.def("qam_slice", bind_qam_slice);
    module.def("mean_symbols", bind_mean_symbols);
    module.def("temper_llrs", bind_temper_llrs);
    bind_frontend(module);
    bind_pilots(module);
    bind_codes(module);
    py::class_<Detector>(module, "Detector", py::module_local())
        .def(py::init(&make_detector))
        .def("detect", bind_detect);
}

}  // namespace
}  // namespace gr::otfs::bindings

PYBIND11_MODULE(OTFS_MODULE, module) {
    gr::otfs::bindings::bind(module);
}
