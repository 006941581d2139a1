// The error-correcting codes.
#include <gnuradio/otfs/ldpc.h>
#include <gnuradio/otfs/reed_muller.h>
#include <gnuradio/otfs/soft_bits.h>

#include <optional>
#include <utility>

#include "results.h"

namespace gr::otfs::bindings {
namespace {

LdpcBlock make_block(Array edges, int lifting, int data_columns, int data_bits, bool has_crc,
                     Array places) {
    const Index edge_count = extent("edges", edges, 2, 0), sent = extent("places", places, 1, 0);
    const auto* table = input<std::int32_t>("edges", edges, {edge_count, 3});
    const auto* at = input<std::int32_t>("places", places, {sent});
    LdpcConfig config{{}, lifting, data_columns, data_bits, has_crc, {at, at + sent}};
    for (Index e = 0; e < edge_count; ++e, table += 3)
        config.edges.push_back({table[0], table[1], table[2]});
    return LdpcBlock(std::move(config));
}

void encode(const LdpcBlock& block, Array data, Array out) {
    const LdpcConfig& config = block.config();
    const auto* from = input<std::uint8_t>("data", data, {config.data_bits});
    auto* to = output<std::uint8_t>("out", out, {Index(config.places.size())});
    const Unlocked unlocked;
    block.encode(from, to);
}

// Decodes this block of each row of `llr`, whose bits start at `first_sent` and whose data start at
// `first_data`. It clears `ok` where it fails, and raises `taken` to the iterations that it took.
void decode(const LdpcBlock& block, Array llr, Index first_sent, int iterations,
            const std::optional<py::array>& extrinsic, Array out, Index first_data, Array ok,
            Array taken) {
    const Index words = extent("llr", llr, 2, 0), sent = llr.shape(1),
                bits = extent("out", out, 2, 1);
    require(first_sent >= 0 && first_sent <= sent - Index(block.config().places.size()) &&
                first_data >= 0 && first_data <= bits - block.config().data_bits,
            "the block does not fit in the word");
    const float* from = input<float>("llr", llr, {words, sent});
    float* back = extrinsic ? output<float>("extrinsic", *extrinsic, {words, sent}) : nullptr;
    auto* to = output<std::uint8_t>("out", out, {words, bits});
    auto* holds = output<bool>("ok", ok, {words});
    auto* most = output<std::int64_t>("taken", taken, {words});
    const Unlocked unlocked;
    for (Index w = 0, at = first_sent; w < words; ++w, at += sent) {
        const LdpcResult result = block.decode(from + at, iterations, to + w * bits + first_data,
                                               back ? back + at : nullptr);
        holds[w] &= result.ok;
        most[w] = std::max<std::int64_t>(most[w], result.iterations);
    }
}

LdpcField make_field(std::vector<LdpcBlock> blocks, Array places, Array signs) {
    Index sent = 0;
    for (const LdpcBlock& block : blocks) sent += Index(block.config().places.size());
    LdpcField field{std::move(blocks), to_vector<std::int32_t>("places", places, sent),
                    to_vector<float>("signs", signs)};
    require(std::all_of(field.places.begin(), field.places.end(),
                        [&](Index n) { return n >= 0 && n < Index(field.signs.size()); }),
            "a place is out of range");
    return field;
}

py::tuple decode_field(const LdpcField& field, Array llr, int iterations) {
    const float* from = input<float>("llr", llr, {Index(field.signs.size())});
    std::vector<std::uint8_t> bytes((field.data_bits() + 7) / 8);
    std::vector<float> feedback;
    LdpcResult result;
    {
        const Unlocked unlocked;
        result = field.decode(from, iterations, bytes.data(), feedback);
    }
    return to_python(result, bytes, feedback);
}

// Decodes consecutive words of these lengths.
py::list bind_reed_muller(Array llr, const std::vector<int>& lengths, float most) {
    const float* from = input<float>("llr", llr, {total_length(lengths)});
    std::vector<ReedMullerWord> words;
    for (const int length : lengths)
        words.push_back(decode_reed_muller(std::exchange(from, from + length), length, most));
    return to_python(words);
}

// Returns the sums and the squares, as the two rows of one array.
py::array bind_compare_soft_bits(Array others, Array own) {
    const Index rows = extent("others", others, 2, 0), count = others.shape(1);
    const auto* each = input<std::int8_t>("others", others, {rows, count});
    const auto* one = input<std::int8_t>("own", own, {count});
    py::array_t<float> out({Index{2}, rows});
    compare_soft_bits(each, rows, one, count, out.mutable_data(), out.mutable_data() + rows);
    return out;
}

}  // namespace

void bind_codes(py::module_& module) {
    py::class_<LdpcBlock>(module, "LdpcBlock", py::module_local())
        .def(py::init(&make_block))
        .def("encode", encode)
        .def("decode", decode);
    py::class_<LdpcField>(module, "LdpcField", py::module_local())
        .def(py::init(&make_field))
        .def("decode", decode_field);
    module.def("compare_soft_bits", bind_compare_soft_bits);
    module.def("decode_reed_muller", bind_reed_muller);
}

}  // namespace gr::otfs::bindings
