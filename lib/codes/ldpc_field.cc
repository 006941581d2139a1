#include <gnuradio/otfs/ldpc.h>

#include <algorithm>

#include "ldpc_limits.h"
#include "levels.h"

namespace gr::otfs {

Index LdpcField::data_bits() const {
    Index count = 0;
    for (const LdpcBlock& block : blocks) count += block.config().data_bits;
    return count;
}

LdpcResult LdpcField::decode(const float* llr, int iterations, std::uint8_t* bytes,
                             std::vector<float>& feedback) const {
    thread_local Buffer<Level> level_storage;
    thread_local Buffer<std::uint8_t> bit_storage;
    thread_local Buffer<float> extrinsic_storage;
    const Index frame_bits = Index(signs.size()), count = data_bits();
    Level* const levels = level_storage.reserve(frame_bits + kLevelLanes);
    std::uint8_t* const bits = bit_storage.zeros(count + 8);
    float* const extrinsic = extrinsic_storage.reserve(frame_bits);
    quantise(llr, signs.data(), frame_bits, levels);

    LdpcResult all{true, 0, 0};
    const auto run = [&](std::size_t which, bool even_if_ok) {
        Index first = 0, first_bit = 0;
        for (std::size_t i = 0; i < which; ++i) {
            first += Index(blocks[i].config().places.size());
            first_bit += blocks[i].config().data_bits;
        }
        return blocks[which].decode({levels, &places[first]}, iterations, false, bits + first_bit,
                                    {extrinsic, even_if_ok});
    };
    std::vector<std::size_t> good;
    for (std::size_t i = 0; i < blocks.size(); ++i) {
        const LdpcResult own = run(i, false);
        all = {all.ok && own.ok, std::max(all.iterations, own.iterations),
               all.expected_errors + own.expected_errors};
        if (own.ok) good.push_back(i);
    }
    for (Index i = 0; i < count; i += 8) bytes[i / 8] = packed_byte(bits + i);
    if (all.ok) return all;
    for (const std::size_t i : good)
        // Decoding again is cheaper than always keeping extrinsic LLRs that are seldom needed.
        run(i, true);
    feedback.assign(frame_bits, 0);
    for (const std::int32_t at : places) feedback[at] = extrinsic[at] * signs[at];
    return all;
}

}  // namespace gr::otfs
