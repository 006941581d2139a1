// The aligner and the channel estimators.
#include <gnuradio/otfs/aligner.h>
#include <pybind11/complex.h>

#include <optional>

#include "results.h"

namespace gr::otfs::bindings {
namespace {

Matrix to_matrix(const char* name, Array array, Index rows, Index columns) {
    if (rows == kAny) rows = extent(name, array, 2, 0);
    if (columns == kAny) columns = extent(name, array, 2, 1);
    if (rows == 0 || columns == 0) throw py::value_error(std::string(name) + " must not be empty");
    const Complex* const values = input<Complex>(name, array, {rows, columns});
    return {rows, columns, {values, values + rows * columns}};
}

TapModel to_model(const std::array<py::array, 4>& parts, Index times) {
    Matrix analysis = to_matrix("analysis", parts[1], times, kAny);
    Matrix synthesis = to_matrix("synthesis", parts[3], analysis.columns, kAny);
    std::vector<float> doppler = to_vector<float>("doppler", parts[0], synthesis.columns);
    std::vector<float> strength = to_vector<float>("strength", parts[2], analysis.columns);
    return {std::move(doppler), std::move(analysis), std::move(strength), std::move(synthesis)};
}

std::shared_ptr<Smoother> make_smoother(Array turns, Array weights, Array to_doppler, float reach,
                                        float spacing, float per_bin,
                                        const py::function& make_model) {
    const Index times = extent("turns", turns, 1, 0);
    require(spacing > 0.01f, "invalid spacing");
    const auto make = [make_model, times](int side, int taper) {
        const py::gil_scoped_acquire locked;
        return to_model(make_model(side, taper).cast<std::array<py::array, 4>>(), times);
    };
    return std::make_shared<Smoother>(SmootherConfig{
        to_vector<double>("turns", turns), to_vector<float>("weights", weights, times),
        to_matrix("to_doppler", to_doppler, times, kAny), reach, spacing, per_bin, make});
}

std::array<float, 4> bind_band(const Smoother& smoother, Array taps, float noise_var) {
    const DopplerSpectrum spectrum =
        smoother.spectrum(to_matrix("taps", taps, kAny, smoother.times()), noise_var);
    const DopplerBand band = spectrum.shortest_band();
    return {band.centre, band.half_width, spectrum.noise_var, spectrum.peak};
}

// Calls `run` without the GIL.
template <class Run>
py::tuple unlocked_call(Run run) {
    return to_python([&] {
        const Unlocked unlocked;
        return run();
    }());
}

py::tuple bind_fit(const Smoother& smoother, Array taps, float noise_var, bool is_rough) {
    const Matrix samples = to_matrix("taps", taps, kAny, smoother.times());
    return unlocked_call([&] { return smoother.fit(samples, noise_var, is_rough); });
}

// `word` holds PilotReader's word, unmixing, leak and slope, or is None for impulse pilots.
PilotReader make_reader(std::shared_ptr<Smoother> smoother, Array places, Array derotation,
                        int taps, const std::optional<std::array<py::array, 4>>& word) {
    const Index slots = smoother->times();
    PilotReader reader{to_vector<std::int32_t>("places", places, slots),
                       to_vector<Complex>("unwind", derotation, slots),
                       taps,
                       {},
                       {},
                       {},
                       {},
                       smoother};
    require(taps > 0 && taps <= kMostTaps && reader.places[0] >= 0 &&
                std::is_sorted(reader.places.begin(), reader.places.end()),
            "invalid taps or places");
    if (!word) return reader;
    reader.word = to_vector<Complex>("word", (*word)[0]);
    require(Index(reader.word.size()) >= taps && reader.word.size() <= kMostTaps, "invalid word");
    reader.unmixing = to_matrix("unmixing", (*word)[1], reader.echoes(), reader.echoes());
    reader.leak = to_matrix("leak", (*word)[2], taps, taps);
    reader.slope = to_matrix("slope", (*word)[3], slots, slots);
    return reader;
}

const Complex* to_samples(const PilotReader& reader, Array samples) {
    const Index count = extent("samples", samples, 1, 0);
    require(reader.places.back() + reader.echoes() <= count,
            "the samples end before the last pilot");
    return input<Complex>("samples", samples, {count});
}

py::array bind_sampled_taps(const PilotReader& reader, Array samples) {
    const Matrix taps = reader.sampled_taps(to_samples(reader, samples));
    return to_array(taps.values, {taps.rows, taps.columns});
}

py::tuple bind_estimate(const PilotReader& reader, Array samples) {
    const Complex* const frame = to_samples(reader, samples);
    return unlocked_call([&] { return reader.estimate(frame); });
}

// Overwrites `frames`. Returns the branches' mixtures and weights, and the AntennaReport.
py::tuple bind_find_branches(const PilotReader& reader, Array frames) {
    const auto [signals, count] = to_antennas("frames", frames);
    require(reader.places.back() + reader.echoes() <= count,
            "the samples end before the last pilot");
    const WritableSignals rows = output_rows("frames", frames, Index(signals.size()), count);
    const Branches found = [&, length = count] {
        const Unlocked unlocked;
        return find_branches(reader, rows, length, 0, length);
    }();
    std::vector<std::vector<Complex>> mixtures;
    std::vector<float> weights;
    for (const Branch& branch : found.kept)
        mixtures.push_back(branch.mixture), weights.push_back(branch.weight);
    return py::make_tuple(mixtures, weights, to_python(found.antennas));
}

std::tuple<Index, Index, float> bind_strongest_taps(Array power, Index step, float most_lost) {
    const Index taps = extent("power", power, 1, 0);
    require(step > 0, "step must be positive");
    const TapRun run = strongest_taps(input<float>("power", power, {taps}), taps, step, most_lost);
    return {run.first, run.count, run.lost};
}

Aligner make_aligner(const Shape& shape, int step, int max_delay, Array pulse,
                     std::vector<PilotReader> formats, Array known, float least_peak,
                     int most_alias, bool words_resolve_alias) {
    const Aligner aligner{to_frame(shape),    step,
                          max_delay,          to_vector<float>("pulse", pulse),
                          std::move(formats), to_matrix("known", known, max_delay + 1, kAny),
                          least_peak,         most_alias,
                          words_resolve_alias};
    require(step > 0 && step <= kMostStep && !aligner.pulse.empty() &&
                aligner.formats.size() - 1 < 2 && most_alias > 0 && most_alias <= 1024,
            "invalid step, pulse, formats or aliases");
    for (const PilotReader& pilots : aligner.formats) {
        require(pilots.taps == max_delay + 1 &&
                    pilots.word.empty() == (&pilots == &aligner.formats[0]) &&
                    pilots.places.back() + pilots.echoes() <= aligner.frame.samples(),
                "the pilots do not fit their format or the frame");
    }
    return aligner;
}

py::tuple bind_align(const Aligner& aligner, Array samples, double cfo, bool is_centred, int format,
                     Array out) {
    const Antennas from = to_antennas("samples", samples);
    require(format >= 0 && format <= int(aligner.formats.size()), "no such format");
    const WritableSignals to =
        output_rows("out", out, Index(from.signals.size()), aligner.out_samples());
    return unlocked_call(
        [&] { return aligner.align(from.signals, from.count, cfo, is_centred, format, to); });
}

}  // namespace

void bind_estimation(py::module_& module) {
    py::class_<Smoother, std::shared_ptr<Smoother>>(module, "Smoother", py::module_local())
        .def(py::init(&make_smoother))
        .def("band", bind_band)
        .def("fit", bind_fit);
    py::class_<PilotReader>(module, "PilotReader", py::module_local())
        .def(py::init(&make_reader))
        .def("sampled_taps", bind_sampled_taps)
        .def("find_branches", bind_find_branches)
        .def("estimate", bind_estimate);
    py::class_<Aligner>(module, "Aligner", py::module_local())
        .def(py::init(&make_aligner))
        .def("align", bind_align);
    module.def("strongest_taps", bind_strongest_taps);
}

}  // namespace gr::otfs::bindings
