// The kernels that measure a channel by a known signal: an impulse pilot, or a whole frame.
#include <gnuradio/otfs/echoes.h>
#include <gnuradio/otfs/impulses.h>
#include <pybind11/complex.h>

#include <algorithm>
#include <cmath>

#include "arrays.h"

namespace gr::otfs::bindings {
namespace {

void bind_time_impulses(Array baseband, Array places, int step, int max_delay, Array sent_power,
                        float data_share, Array leads, Array out) {
    const Index count = extent("baseband", baseband, 1, 0), slots = extent("places", places, 1, 0);
    const Index rows = extent("sent_power", sent_power, 1, 0), choices = extent("out", out, 1, 0);
    require(step > 0 && step <= kMostStep && max_delay >= 0 && rows % 2 == 1 &&
                rows / 2 > max_delay && rows < (1 << 20),
            "step, max_delay or the rows are out of range");
    const Complex* in = input<Complex>("baseband", baseband, {count});
    const Impulses impulses{
        input<std::int32_t>("places", places, {slots}), slots,         step,      max_delay,
        input<float>("sent_power", sent_power, {rows}), int(rows / 2), data_share};
    const auto* lead = input<std::int32_t>("leads", leads, {choices});
    require(
        std::all_of(lead, lead + choices, [](int n) { return n > -(1 << 20) && n < (1 << 20); }),
        "a lead is out of range");
    float* costs = output<float>("out", out, {choices});
    const Unlocked unlocked;
    time_impulses(in, count, impulses, lead, choices, costs);
}

// `gains` is (2, taps): Tones::gain, then Tones::first_gain.
Tones to_tones(Array gains, Array turns, Index taps) {
    Complex* const both = output<Complex>("gains", gains, {2, taps});
    return {both, both + taps, output<float>("turns", turns, {taps})};
}

void bind_fit_tones(Array taps, float noise_var, float reach, Array gains, Array turns,
                    Array rest) {
    const Index rows = extent("taps", taps, 2, 0), slots = taps.shape(1);
    require(rows > 0 && slots > 0 && slots <= 4096 && reach >= 0, "invalid taps or reach");
    const Complex* const values = input<Complex>("taps", taps, {rows, slots});
    const Matrix samples{rows, slots, {values, values + rows * slots}};
    const Tones tones = to_tones(gains, turns, rows);
    Complex* to = output<Complex>("rest", rest, {rows, slots});
    const Unlocked unlocked;
    fit_tones(samples, noise_var, reach, tones, to);
}

std::vector<std::tuple<float, float, float, Complex>> bind_rank_unwrappings(
    Array gains, Array turns, Array sent, Array received, double start, int slot_period, float low,
    float high, std::size_t most) {
    const Index taps = extent("turns", turns, 1, 0), length = extent("sent", sent, 1, 0);
    require(taps > 0 && slot_period > 0 && low > -1e4f && high < 1e4f,
            "invalid taps, period or range");
    const Tones tones = to_tones(gains, turns, taps);
    require(
        std::all_of(tones.turns, tones.turns + taps, [](float x) { return !(std::abs(x) > 1); }),
        "a tone is out of range");
    const Preamble preamble{input<Complex>("sent", sent, {length}),
                            input<Complex>("received", received, {length + taps - 1}), length,
                            start, slot_period};
    const Unlocked unlocked;
    std::vector<std::tuple<float, float, float, Complex>> best;
    for (const Unwrapping& each : rank_unwrappings(tones, int(taps), preamble, low, high)) {
        if (best.size() < most) best.emplace_back(each.lowest, each.centre, each.width, each.scale);
    }
    return best;
}

std::unique_ptr<EchoFitter> make_fitter(Array fine, int phases, Index pad, Array observed,
                                        Array used, int step, double reach, double energy,
                                        double ridge, double dc_frequency) {
    const Index count = extent("observed", observed, 1, 0);
    require(phases > 0 && phases <= kMostStep && step > 0 && step <= kMostStep && count > 0 &&
                reach >= 0 && reach <= double(pad - kEchoMargin + 1) && pad < (Index{1} << 32),
            "invalid phases, step, length or reach");
    EchoProblem problem{to_vector<Complex>("fine", fine),
                        phases,
                        pad,
                        to_vector<Complex>("observed", observed),
                        to_vector<float>("used", used, count),
                        step,
                        reach,
                        energy,
                        ridge,
                        dc_frequency};
    require(Index(problem.fine.size()) >= phases * (count + 2 * pad),
            "the sent signal lacks its padding");
    return std::make_unique<EchoFitter>(std::move(problem));
}

// Takes the members of Echoes, and returns those, the residual and the Gram matrix.
py::tuple bind_fit_echoes(const EchoFitter& fitter, Array gain, Array delay, Array frequency,
                          std::complex<double> dc, double drift, int rounds, double enough) {
    auto gains = to_vector<std::complex<double>>("gain", gain);
    const Index count = Index(gains.size());
    auto delays = to_vector<double>("delay", delay, count),
         shifts = to_vector<double>("frequency", frequency, count);
    Echoes start{{}, dc, drift};
    for (Index i = 0; i < count; ++i) start.each.push_back({gains[i], delays[i], shifts[i]});
    const EchoFit fit = [&] {
        const Unlocked unlocked;
        return fitter.fit(std::move(start), rounds, enough);
    }();
    for (Index i = 0; i < count; ++i) {
        const Echo& echo = fit.echoes.each[i];
        gains[i] = echo.gain, delays[i] = echo.delay, shifts[i] = echo.frequency;
    }
    return py::make_tuple(to_array(gains, {count}), to_array(delays, {count}),
                          to_array(shifts, {count}), fit.echoes.dc, fit.echoes.drift,
                          to_array(fit.residual, {Index(fit.residual.size())}),
                          to_array(fit.gram, {3 * count + 3, 3 * count + 3}));
}

}  // namespace

void bind_pilots(py::module_& module) {
    module.def("time_impulses", bind_time_impulses);
    module.def("fit_tones", bind_fit_tones);
    module.def("rank_unwrappings", bind_rank_unwrappings);
    py::class_<EchoFitter>(module, "EchoFitter", py::module_local())
        .def(py::init(&make_fitter))
        .def("fit", bind_fit_echoes);
    module.attr("ECHO_MARGIN") = kEchoMargin;
}

}  // namespace gr::otfs::bindings
