// Packets' first attempts, a batch in one call.
#include <gnuradio/otfs/constants.h>
#include <gnuradio/otfs/qam.h>

#include "results.h"

namespace gr::otfs::bindings {
namespace {

using ToleranceParts = std::pair<double, double>;
using HeaderParts = std::tuple<py::array, py::array, int, std::vector<int>, float, float,
                               std::vector<ToleranceParts>>;

HeaderLayout to_header(const HeaderParts& parts, Index symbols) {
    const auto& [places, signs, order, lengths, most_llr, least_match, tolerances] = parts;
    const Index count = total_length(lengths),
                bits = symbols * bits_per_symbol(checked_order(order));
    HeaderLayout header{to_vector<std::int32_t>("places", places, count),
                        to_vector<float>("signs", signs, count),
                        order,
                        lengths,
                        most_llr,
                        least_match,
                        {}};
    require(count > 0 && std::all_of(header.places.begin(), header.places.end(),
                                     [&](Index n) { return n >= 0 && n < bits; }),
            "a place is out of range");
    for (const auto& [snr, loss] : tolerances) header.tolerances.push_back({snr, loss});
    return header;
}

// `make_mode` returns None, or the members of PacketMode.
std::unique_ptr<FirstAttempter> make_attempter(const Aligner& aligner,
                                               const SlotEqualiser& equaliser,
                                               const std::array<float, 3>& limits,
                                               const HeaderParts& header,
                                               const py::function& make_mode) {
    const Frame &frame = aligner.frame, &other = equaliser.frame;
    require(aligner.formats.size() == 2 && frame.prefix == other.prefix &&
                frame.delay_bins == other.delay_bins && frame.doppler_bins == other.doppler_bins &&
                aligner.max_delay <= std::min(frame.delay_bins - equaliser.rows, kMostSlotBand),
            "the aligner and the equaliser do not fit each other");
    const auto make = [make_mode,
                       symbols = frame.symbols()](int word) -> std::optional<PacketMode> {
        const py::gil_scoped_acquire locked;
        const py::object made = make_mode(word);
        if (made.is_none()) return {};
        auto [order, iterations, tolerance, field] =
            made.cast<std::tuple<int, int, ToleranceParts, LdpcField>>();
        require(Index(field.signs.size()) == symbols * bits_per_symbol(checked_order(order)),
                "the field does not fit the frame");
        return PacketMode{order, iterations, {tolerance.first, tolerance.second}, std::move(field)};
    };
    return std::make_unique<FirstAttempter>(aligner, equaliser,
                                            SettledLimits{limits[0], limits[1], limits[2]},
                                            to_header(header, frame.symbols()), make);
}

// Returns the alignment, its samples, and None or else a tuple of: the fit, the header's words, the
// taps, the loss, the QAM order, the equaliser's four outputs, and the body or None.
py::tuple described(FirstAttempt& done) {
    py::object rest = py::none();
    if (done.fit) {
        const py::tuple equalised = py::make_tuple(adopted(done.seen), adopted(done.precision),
                                                   adopted(done.llr), adopted(done.means));
        const py::object body =
            done.body ? py::object(to_python(*done.body, done.bytes, done.feedback)) : py::none();
        rest = py::make_tuple(to_python(*done.fit), to_python(done.header), done.taps, done.loss,
                              done.order, equalised, body);
    }
    return py::make_tuple(to_python(done.alignment), adopted(done.samples), rest);
}

// Each burst has its 1-D samples and its CFO.
py::list attempt_each(const FirstAttempter& attempter,
                      const std::vector<std::pair<py::array, double>>& bursts) {
    std::vector<Antennas> heard;
    for (const auto& burst : bursts) heard.push_back(to_antennas("samples", burst.first));
    std::vector<FirstAttempt> attempts;
    {
        const Unlocked unlocked;
        for (std::size_t i = 0; i < bursts.size(); ++i)
            attempts.push_back(
                attempter.run(heard[i].signals[0], heard[i].count, bursts[i].second));
    }
    py::list results;
    for (FirstAttempt& each : attempts) results.append(described(each));
    return results;
}

}  // namespace

void bind_first_attempt(py::module_& module) {
    py::class_<FirstAttempter>(module, "FirstAttempter", py::module_local())
        .def(py::init(&make_attempter), py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
        .def("__call__", attempt_each);
}

}  // namespace gr::otfs::bindings
