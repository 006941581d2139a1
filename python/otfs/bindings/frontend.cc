// The kernels that work on a receiver's samples.
#include <gnuradio/otfs/antennas.h>
#include <gnuradio/otfs/cleaner.h>
#include <gnuradio/otfs/estimation.h>
#include <gnuradio/otfs/frontend.h>
#include <pybind11/complex.h>

#include <algorithm>
#include <mutex>

#include "arrays.h"

namespace gr::otfs::bindings {
namespace {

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

void bind_cancel_peaks(Array pulse, float ceiling, int rounds, Array samples) {
    const Index length = extent("pulse", pulse, 1, 0), count = extent("samples", samples, 1, 0);
    require(length % 2 == 1 && rounds >= 0, "invalid pulse or rounds");
    const float* taps = input<float>("pulse", pulse, {length});
    Complex* x = output<Complex>("samples", samples, {count});
    const Unlocked unlocked;
    cancel_peaks(x, count, taps, length, ceiling, rounds);
}

void bind_even_out(Array in, Array out) {
    const Index count = extent("out", out, 1, 0);
    const Complex* from = input<Complex>("samples", in, {count});
    Complex* to = output<Complex>("out", out, {count});
    const Unlocked unlocked;
    even_out(from, to, count);
}

// For `deskew` and `whiten`.
template <auto Kernel>
auto bind_spatial(Array samples, Array out) {
    const auto [from, count] = to_antennas("samples", samples);
    require(count > 0, "samples must not be empty");
    const WritableSignals to = output_rows("out", out, Index(from.size()), count);
    const Unlocked unlocked;
    return Kernel(from, count, to);
}

void bind_take_frame(const Shape& shape, Array samples, int step, double dc_frequency,
                     Index lead_in, Array out) {
    const Frame frame = to_frame(shape);
    const Index count = extent("out", out, 1, 0);
    require(step > 0 && lead_in >= 0 && count - lead_in >= frame.samples(),
            "invalid step or length");
    const Complex* x = input<Complex>("samples", samples, {(count - 1) * step + 1});
    Complex* to = output<Complex>("out", out, {count});
    const Unlocked unlocked;
    take_frame(frame, x, step, dc_frequency, lead_in, to, count);
}

// Calls fit_segments if `ridge` is positive, and otherwise correlate_segments.
void bind_correlate_segments(Array sent, Array residual, Array starts, float ridge, Array out) {
    const Index length = extent("sent", sent, 1, 0), taps = extent("out", out, 2, 0);
    const Index segments = out.shape(1);
    const Complex* s = input<Complex>("sent", sent, {length});
    const Complex* r = input<Complex>("residual", residual, {length});
    const auto* at = input<std::int32_t>("starts", starts, {segments});
    Complex* to = output<Complex>("out", out, {taps, segments});
    require(std::all_of(at, at + segments, [&](Index n) { return n >= 0 && n <= length; }),
            "a start is out of range");
    const Unlocked unlocked;
    if (ridge > 0 && taps > 0)
        return fit_segments(s, r, length, at, segments, int(taps), ridge, to);
    correlate_segments(s, r, length, at, segments, int(taps), to);
}

void bind_fold_repeats(Array signal, int lag, int width, int slots, Array out) {
    const Index starts = extent("out", out, 2, 0), period = out.shape(1);
    require(lag > 0 && width > 0 && width <= period && slots > 0, "invalid lag, width or slots");
    const Complex* in = input<Complex>("signal", signal, {(starts + slots - 1) * period + lag});
    Complex* to = output<Complex>("out", out, {starts, period});
    const Unlocked unlocked;
    fold_repeats(in, {lag, width, period, slots}, starts, to);
}

// A Cleaner with a mutex, since another thread could call it while the GIL is released.
class LockedCleaner {
public:
    LockedCleaner(int step, int size, float line_ratio, float peak_ratio, int level_symbols,
                  int max_delay, bool mutes_stuck_input)
        : cleaner_(checked(
              {step, size, line_ratio, peak_ratio, level_symbols, max_delay, mutes_stuck_input})) {}

    py::array push(Array samples, bool last) {
        const Index count = extent("samples", samples, 1, 0);
        const Complex* x = input<Complex>("samples", samples, {count});
        Output<Complex> out;
        {
            const Unlocked unlocked;
            const std::lock_guard lock(mutex_);
            out = cleaner_.push(x, count, last);
        }
        return adopted(out);
    }

    std::tuple<std::vector<float>, double, double, Complex> report() {
        const Unlocked unlocked;
        const std::lock_guard lock(mutex_);
        const CleanerReport found = cleaner_.report();
        return {found.removed, found.remaining, found.blanked_share, found.image};
    }

private:
    static CleanerConfig checked(const CleanerConfig& config) {
        require(config.samples_per_symbol >= 1 && config.samples_per_symbol <= 4 &&
                    is_power_of_two(config.transform_size, kLeastTransform, kMostTransform) &&
                    config.level_symbols <= 65536 && config.max_delay >= 0 &&
                    config.max_delay <= 4096,
                "the cleaner's settings are out of range");
        return config;
    }

    Cleaner cleaner_;
    std::mutex mutex_;
};

}  // namespace

void bind_frontend(py::module_& module) {
    py::class_<LockedCleaner>(module, "Cleaner", py::module_local())
        .def(py::init<int, int, float, float, int, int, bool>())
        .def("push", &LockedCleaner::push)
        .def("report", &LockedCleaner::report);
    module.def("mix_and_filter", bind_mix_and_filter);
    module.def("cancel_peaks", bind_cancel_peaks);
    module.def("even_out", bind_even_out);
    module.def("deskew", bind_spatial<deskew>);
    module.def("whiten", bind_spatial<whiten>);
    module.def("take_frame", bind_take_frame);
    module.def("correlate_segments", bind_correlate_segments);
    module.def("fold_repeats", bind_fold_repeats);
}

}  // namespace gr::otfs::bindings
