// One code block of a quasi-cyclic LDPC code, built as those of 3GPP TS 38.212 are.
#pragma once

#include <gnuradio/otfs/frame.h>

#include <vector>

namespace gr::otfs {

// Check z of `row` holds bit (z + shift) mod Z of `column`.
struct LdpcEdge {
    int row, column, shift;
};

struct LdpcConfig {
    std::vector<LdpcEdge> edges;  // sorted by row, then column. The first four rows are the core
    int lifting;                  // Z
    int data_columns;
    int data_bits;                     // filler zeros take up the rest of the data columns
    bool has_crc;                      // whether a CRC-24B follows the data bits
    std::vector<std::int32_t> places;  // each transmitted bit's index in the codeword
};

struct LdpcResult {
    bool ok;  // whether all parity checks hold, and the CRC if there is one
    int iterations;
    float expected_errors;  // the expected number of wrong data bits, from the posterior LLRs
};

using Level = std::int8_t;  // log P(0) / P(1), in the units of lib/codes/levels.h

// The transmitted bits' levels. They lie in order, unless `sources` gives each one's index.
struct Received {
    const Level* levels;
    const std::int32_t* sources;

    Index source(Index bit) const { return sources ? sources[bit] : bit; }
};

// Where to write the extrinsic LLR of each transmitted bit, at the index of its level.
struct Extrinsic {
    float* llr;  // null if they are not wanted
    bool even_if_ok;
};

class LdpcBlock {
public:
    // Throws std::invalid_argument if the configuration is not a valid code.
    explicit LdpcBlock(LdpcConfig config);

    const LdpcConfig& config() const { return config_; }

    // Bits are one to a byte.
    void encode(const std::uint8_t* data, std::uint8_t* sent) const;

    // Runs layered belief propagation until every check holds. LLRs are log P(1) / P(0).
    // `extrinsic` may be null.
    LdpcResult decode(const float* llr, int iterations, std::uint8_t* data, float* extrinsic) const;
    // Unless `keep_trying`, this also stops early once the LLRs' magnitudes stop growing.
    LdpcResult decode(const Received& received, int iterations, bool keep_trying,
                      std::uint8_t* data, Extrinsic extrinsic) const;

private:
    std::uint32_t crc(const std::uint8_t* bits, int count) const;
    void place(const Received& received, Level* word) const;

    LdpcConfig config_;
    std::vector<int> row_starts_;  // each row's first edge, for the rows whose parity bits are sent
    std::vector<std::int32_t> run_lengths_;  // how many places are consecutive, from each one on
    int columns_;
    bool repeats_;  // whether some bit is sent more than once
};

// A codeword of several blocks, whose bits are interleaved and scrambled among a frame's bits.
struct LdpcField {
    std::vector<LdpcBlock> blocks;
    std::vector<std::int32_t> places;  // each transmitted bit's index in the frame
    std::vector<float> signs;  // for each bit of the frame: -1 if the scrambler flips it, else 1

    Index data_bits() const;

    // Decodes every block with early stopping, and packs the data, most significant bit first. If
    // any block fails, `feedback` gets the frame's extrinsic LLRs. The result's iterations are the
    // most that any block took.
    LdpcResult decode(const float* llr, int iterations, std::uint8_t* bytes,
                      std::vector<float>& feedback) const;
};

}  // namespace gr::otfs
