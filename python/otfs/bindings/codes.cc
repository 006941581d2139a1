// The error-correcting codes.
#include <gnuradio/otfs/ldpc.h>

#include <optional>

#include "arrays.h"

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

std::tuple<bool, int, float> decode(const LdpcBlock& block, Array llr, int iterations, bool patient,
                                    const std::optional<py::array>& extrinsic, Array out) {
    const Index sent = Index(block.config().places.size());
    const float* from = input<float>("llr", llr, {sent});
    float* back = extrinsic ? output<float>("extrinsic", *extrinsic, {sent}) : nullptr;
    auto* to = output<std::uint8_t>("out", out, {block.config().data_bits});
    const Unlocked unlocked;
    const LdpcResult result = block.decode(from, iterations, patient, to, back);
    return {result.ok, result.iterations, result.doubt};
}

}  // namespace

void bind_codes(py::module_& module) {
    py::class_<LdpcBlock>(module, "LdpcBlock", py::module_local())
        .def(py::init(&make_block))
        .def("encode", encode)
        .def("decode", decode);
}

}  // namespace gr::otfs::bindings
