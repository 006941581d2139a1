// Compares bursts by their soft bits, tanh(LLR / 2), which are given in units of 1 / 127.
#pragma once

#include <gnuradio/otfs/frame.h>

namespace gr::otfs {

// For each of `rows` rows of `count` soft bits, writes the sum of their products with `own`, and
// the sum of those products' squares.
void compare_soft_bits(const std::int8_t* others, Index rows, const std::int8_t* own, Index count,
                       float* sums, float* squares);

}  // namespace gr::otfs
