// Square Gray QAM of unit mean energy, labelled as in 3GPP TS 38.211.
#pragma once

#include <gnuradio/otfs/frame.h>

namespace gr::otfs {

// 2, 4 or 6 for the orders 4, 16 and 64.
constexpr int bits_per_symbol(int order) {
    return order == 4 ? 2 : order == 16 ? 4 : 6;
}

// Bits are one to a byte; even ones choose the real part and odd ones the imaginary part.
void qam_map(int order, Index count, const std::uint8_t* bits, Complex* symbols);

// The bits of the nearest point to each symbol.
void qam_slice(int order, Index count, const Complex* symbols, std::uint8_t* bits);

// The mean of each symbol whose bits are independent, with these values of log P(1) / P(0).
void mean_symbols(int order, Index count, const float* llr, Complex* symbols);

}  // namespace gr::otfs
