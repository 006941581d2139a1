#include <gnuradio/otfs/ldpc.h>

#include <algorithm>
#include <array>
#include <map>
#include <stdexcept>

#include "ldpc_limits.h"

namespace gr::otfs {
namespace {

void require(bool condition) {
    if (!condition) throw std::invalid_argument("the configuration is not a valid LDPC code block");
}

// sum[z] ^= bits[(z + shift) mod size]
void add_rotated(std::uint8_t* sum, const std::uint8_t* bits, int shift, int size) {
    for (int z = 0; z < size - shift; ++z) sum[z] ^= bits[z + shift];
    for (int z = size - shift; z < size; ++z) sum[z] ^= bits[z + shift - size];
}

std::uint32_t crc_step(std::uint32_t state, std::uint32_t bit) {
    constexpr std::uint32_t kPolynomial = 0x800063;  // D^24 + D^23 + D^6 + D^5 + D + 1
    return (state << 1 & 0xFFFFFF) ^ (kPolynomial & -(state >> 23 ^ bit));
}

}  // namespace

LdpcBlock::LdpcBlock(LdpcConfig config) : config_(std::move(config)) {
    const auto& [edges, size, data_columns, data_bits, has_crc, places] = config_;
    require(size > 0 && size <= 384 && data_columns > 0 && data_columns <= 22 && !places.empty());
    require(data_bits > 0 && data_bits <= data_columns * size - has_crc * kCrcBits);
    const auto [first, last] = std::minmax_element(places.begin(), places.end());
    require(*first >= 0 && *last < kMostColumns * size);
    // A row whose own parity bits are not sent carries no information, so such rows are dropped.
    columns_ = std::max(*last / size + 1, data_columns + kCoreRows);
    std::vector<bool> is_sent(*last + 1);
    repeats_ = false;
    for (const std::int32_t place : places) {
        repeats_ |= is_sent[place];
        is_sent[place] = true;
    }
    int count = 0;
    for (const LdpcEdge& edge : edges) {
        if (edge.row >= columns_ - data_columns) break;
        if (edge.row != int(row_starts_.size()) - 1) row_starts_.push_back(count);
        require(edge.row == int(row_starts_.size()) - 1 &&
                ++count - row_starts_.back() <= kMostDegree);
        require(edge.column >= 0 && edge.column < columns_ && edge.shift >= 0 && edge.shift < size);
    }
    require(int(row_starts_.size()) == columns_ - data_columns);
    row_starts_.push_back(count);
    run_lengths_.assign(places.size(), 1);
    for (std::size_t i = places.size() - 1; i > 0; --i)
        run_lengths_[i - 1] += places[i] == places[i - 1] + 1 ? run_lengths_[i] : 0;
}

std::uint32_t LdpcBlock::crc(const std::uint8_t* bits, int count) const {
    static const std::array<std::uint32_t, 256> by_byte = [] {
        std::array<std::uint32_t, 256> table{};
        for (std::uint32_t byte = 0; byte < 256; ++byte) {
            for (int b = 7; b >= 0; --b) table[byte] = crc_step(table[byte], byte >> b & 1);
        }
        return table;
    }();
    std::uint32_t state = 0;
    int i = 0;
    for (; i + 8 <= count; i += 8)
        state = (state << 8 & 0xFFFFFF) ^ by_byte[state >> 16 ^ packed_byte(bits + i)];
    for (; i < count; ++i) state = crc_step(state, bits[i]);
    return state;
}

void LdpcBlock::encode(const std::uint8_t* data, std::uint8_t* sent) const {
    const int size = config_.lifting, first_parity = config_.data_columns;
    std::vector<std::uint8_t> word(columns_ * size), sum(size);
    for (int i = 0; i < config_.data_bits; ++i) word[i] = data[i] & 1;
    const std::uint32_t check = config_.has_crc ? crc(word.data(), config_.data_bits) : 0;
    for (int i = 0; i < config_.has_crc * kCrcBits; ++i) {
        word[config_.data_bits + i] = (check >> (kCrcBits - 1 - i)) & 1;
    }

    // In the sum of the core's rows all parity bits cancel, but for one shift of the first column.
    std::map<int, bool> uncancelled;
    for (int e = 0; e < row_starts_[kCoreRows]; ++e) {
        const LdpcEdge& edge = config_.edges[e];
        if (edge.column < first_parity)
            add_rotated(sum.data(), &word[edge.column * size], edge.shift, size);
        if (edge.column == first_parity) uncancelled[edge.shift] ^= true;
    }
    for (const auto& [shift, odd] : uncancelled) {
        if (odd) add_rotated(&word[first_parity * size], sum.data(), (size - shift) % size, size);
    }
    // Then each row's last column, unshifted, is its one unknown.
    int solved = first_parity;
    for (std::size_t row = 0; row + 1 < row_starts_.size(); ++row) {
        const int end = row_starts_[row + 1] - 1, unknown = config_.edges[end].column;
        if (unknown <= solved) continue;
        for (int e = row_starts_[row]; e < end; ++e) {
            const LdpcEdge& edge = config_.edges[e];
            add_rotated(&word[unknown * size], &word[edge.column * size], edge.shift, size);
        }
        solved = unknown;
    }
    for (const std::int32_t place : config_.places) *sent++ = word[place];
}

}  // namespace gr::otfs
