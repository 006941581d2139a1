// pybind11 over lib/. Each function checks its arrays, then releases the GIL.
#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/detector.h>
#include <gnuradio/otfs/equaliser.h>
#include <gnuradio/otfs/llr.h>
#include <gnuradio/otfs/qam.h>
#include <gnuradio/otfs/transform.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <optional>

#include "arrays.h"

namespace gr::otfs::bindings {
namespace {

// The row length of an array of demodulated frames: N, or more if it holds their padding.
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
    require(tap_count > 0 && tap_count <= frame.symbols() + 1, "invalid number of taps");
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

void bind_temper_llrs(int order, Array residual_power, Array llr) {
    const Index frames = extent("llr", llr, 2, 0), width = bits_per_symbol(checked_order(order));
    const Index symbols = llr.shape(1) / width;
    const float* fit = input<float>("misfit", residual_power, {frames});
    float* ratios = output<float>("llr", llr, {frames, symbols * width});
    const Unlocked unlocked;
    for (Index f = 0; f < frames; ++f)
        temper_llrs(order, symbols, fit[f], ratios + f * symbols * width);
}

std::unique_ptr<Detector> make_detector(const Shape& shape, const std::string& kind, int order,
                                        std::vector<std::array<float, 3>> theta,
                                        std::vector<float> damping, Array known, Array values,
                                        bool early_exit, Array symbol_phases,
                                        Index calibrated_symbols, int senders) {
    const std::vector<std::string> names{"mmse", "bpicnet", "banded_ep", "cascade"};
    const auto name = std::find(names.begin(), names.end(), kind);
    if (name == names.end()) throw py::value_error("unknown kind " + kind);
    const Frame own = to_frame(shape);
    require(senders > 0 && senders <= kMostSenders, "invalid number of senders");
    Frame frame = own;
    frame.delay_bins *= senders;
    const Index n = known.size() ? frame.symbols() : 0;
    const auto* flags = input<std::uint8_t>("known", known, {n});
    const auto* points = input<Complex>("known values", values, {n});
    require(!symbol_phases.size() || own.delay_bins == 1, "symbol phases need a single row");
    auto phases = to_vector<Complex>("symbol phases", symbol_phases,
                                     symbol_phases.size() ? own.symbols() : 0);
    return std::make_unique<Detector>(DetectorConfig{frame,
                                                     Kind(name - names.begin()),
                                                     checked_order(order),
                                                     std::move(theta),
                                                     std::move(damping),
                                                     {flags, flags + n},
                                                     {points, points + n},
                                                     early_exit,
                                                     std::move(phases),
                                                     calibrated_symbols,
                                                     senders});
}

// Returns each frame's factorisations and layers, as two arrays. `received`, `gain`, `noise_var`
// and `taps` have their axes for antennas merged into the first.
py::tuple bind_detect(Detector& detector, Array received, Array gain, Array delay, Array doppler,
                      Array noise_var, const std::optional<py::array>& prior, Array soft,
                      Array hard, Array bits, Array llr, int threads,
                      const std::optional<py::array>& taps, const std::optional<py::array>& lead,
                      int receivers) {
    const Frame frame = detector.config().antenna_frame();
    const int senders = detector.config().senders;
    const Index frames = extent("delay", delay, 2, 0), n = frame.symbols() * senders;
    const Index antennas = frames * receivers,
                bit_count = n * bits_per_symbol(detector.config().order);
    require(threads > 0, "threads must be positive");
    require(receivers > 0 && receivers <= kMostReceivers, "invalid number of receivers");
    const Index width = checked_width(frame, "received", received);
    const Complex* y = input<Complex>("received", received, {antennas, width});
    const Paths paths =
        to_paths(frames, gain, delay, doppler, frame.most_delay(), receivers * senders);
    require(!taps || (frame.doppler_bins == 1 && !frame.is_padded()), "taps need a single slot");
    const Complex* filter =
        taps ? input<Complex>("taps", *taps, {antennas * senders, paths.count, frame.symbols()})
             : nullptr;
    const std::int32_t* leads = lead ? input<std::int32_t>("lead", *lead, {frames}) : nullptr;
    for (Index f = 0; leads && f < frames; ++f) {
        require(leads[f] >= 0 && leads[f] < frame.block_symbols(), "a lead must be within a block");
    }
    const float* noise = input<float>("noise_var", noise_var, {antennas});
    const float* before = prior ? input<float>("prior", *prior, {frames, bit_count}) : nullptr;
    const Detections out{output<Complex>("soft", soft, {frames, n}),
                         output<Complex>("hard", hard, {frames, n}),
                         output<std::uint8_t>("bits", bits, {frames, bit_count}),
                         output<float>("llr", llr, {frames, bit_count})};
    const std::vector<Work> work = [&] {
        const Unlocked unlocked;
        return detector.detect(frames,
                               {y, width, paths, noise, before, filter, leads, receivers, senders},
                               out, threads);
    }();
    py::array_t<Index> factorisations(frames), layers(frames);
    for (Index f = 0; f < frames; ++f) {
        factorisations.mutable_data()[f] = work[f].factorisations;
        layers.mutable_data()[f] = work[f].layers;
    }
    return py::make_tuple(factorisations, layers);
}

std::unique_ptr<SlotEqualiser> make_equaliser(const Shape& shape, int rows, Array known) {
    const Frame frame = to_frame(shape);
    require(
        frame.prefix == Prefix::frame && !frame.is_walsh && rows > 0 && rows <= frame.delay_bins,
        "invalid prefix or rows");
    return std::make_unique<SlotEqualiser>(frame, rows,
                                           input<Complex>("known", known, {frame.symbols()}));
}

// Equalises and demaps. Each antenna has (samples, gain, delay, doppler, noise_var). Without any,
// it only demaps the given `seen` and `precision`.
void bind_equalise(
    const SlotEqualiser& equaliser,
    const std::vector<std::tuple<py::array, py::array, py::array, py::array, float>>& antennas,
    Array seen, Array precision, int order, Array llr, Array means) {
    const Frame& frame = equaliser.frame;
    const Index cells = Index{equaliser.rows} * frame.doppler_bins;
    Complex* const view = output<Complex>("seen", seen, {cells});
    float* const sharpness = output<float>("precision", precision, {equaliser.rows});
    float* const ratios =
        output<float>("llr", llr, {frame.symbols() * bits_per_symbol(checked_order(order))});
    Complex* const soft = output<Complex>("means", means, {cells});
    const int most_delay = std::min(frame.delay_bins - equaliser.rows, kMostSlotBand);
    std::vector<SlotEqualiser::Antenna> heard;
    for (const auto& [samples, gain, delay, doppler, noise_var] : antennas) {
        heard.push_back({input<Complex>("samples", samples, {frame.symbols()}),
                         to_paths(1, gain, delay, doppler, most_delay), noise_var});
    }
    const Unlocked unlocked;
    if (!heard.empty()) equaliser.equalise(heard, view, sharpness);
    equaliser.demap(order, view, sharpness, ratios, soft);
}

// The builds that this CPU can run, widest first.
std::vector<std::string> runnable_builds() {
    std::vector<std::string> names;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")) {
        names.push_back("avx512");
    }
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) names.push_back("avx2");
#endif
    names.push_back("portable");
    return names;
}

void bind_constants(py::module_& module) {
    // Python gets the value as it is written, 0.85 for 0.85f, and not 0.8500000238.
    const auto decimal = [](float x) { return py::float_(py::str("{:g}").format(x)); };
    module.attr("MOST_SENDERS") = kMostSenders;
    module.attr("MOST_RECEIVERS") = kMostReceivers;
    module.attr("BAND_STEP") = kBandStep;
    module.attr("SLOT_BAND_STEP") = kSlotBandStep;
    module.attr("MOST_SLOT_BAND") = kMostSlotBand;
    module.attr("LEAST_FOLDED_SYMBOLS") = kLeastFoldedSymbols;
    module.attr("START_LAYERS") = kStartLayers;
    module.attr("MOST_UNGUARDED_SYMBOLS") = kMostUnguardedSymbols;
    module.attr("CRC_BITS") = kCrcBits;
    module.attr("CELL_SYMBOLS") = kCellSymbols;
    module.attr("LONG_WINDOW") = kLongWindow;
    module.attr("SCAN_CELL") = kScanCell;
    module.attr("LEAST_NOISE") = kLeastNoise;
    module.attr("MOST_NOISE") = kMostNoise;
    module.attr("LEAST_GAIN") = decimal(kLeastGain);
    module.attr("LEAST_LLR") = decimal(kLeastLlr);
    module.attr("MOST_LLR") = decimal(kMostLlr);
    module.attr("TINY_ERROR") = decimal(kTinyError);
    module.attr("MOST_LEAK") = decimal(kMostLeak);
    module.attr("MOST_CURVATURE") = decimal(kMostCurvature);
    module.attr("LEAST_STEP") = decimal(kLeastStep);
    module.attr("LARGEST_SAMPLE") = decimal(kLargestSample);
}

void bind(py::module_& module) {
    bind_constants(module);
    module.def("runnable_builds", runnable_builds);
    module.def("modulate", bind_modulate);
    module.def("demodulate", bind_demodulate);
    module.def("propagate", bind_propagate);
    module.def("channel_taps", bind_channel_taps);
    module.def("qam_map", bind_qam_map);
    module.def("qam_slice", bind_qam_slice);
    module.def("mean_symbols", bind_mean_symbols);
    module.def("temper_llrs", bind_temper_llrs);
    bind_frontend(module);
    bind_preamble(module);
    bind_estimation(module);
    bind_pilots(module);
    bind_codes(module);
    py::class_<Detector>(module, "Detector", py::module_local())
        .def(py::init(&make_detector))
        .def("detect", bind_detect);
    py::class_<SlotEqualiser>(module, "SlotEqualiser", py::module_local())
        .def(py::init(&make_equaliser))
        .def("equalise", bind_equalise);
    bind_first_attempt(module);
}

}  // namespace
}  // namespace gr::otfs::bindings

PYBIND11_MODULE(_kernels, module) {
    gr::otfs::bindings::bind(module);
}
