#include <gnuradio/otfs/soft_bits.h>

#include <algorithm>

namespace gr::otfs {

// Whole numbers make the result the same on every processor.
void compare_soft_bits(const std::int8_t* others, Index rows, const std::int8_t* own, Index count,
                       float* sums, float* squares) {
    constexpr Index kRun = 1024;  // so many squares cannot overflow
    constexpr int kShift = 4;
    constexpr float kUnit = 127 * 127, kShifted = kUnit / (1 << kShift);
    for (Index r = 0; r < rows; ++r, others += count) {
        std::int64_t sum = 0, square = 0;
        for (Index first = 0; first < count; first += kRun) {
            std::int32_t run_sum = 0, run_square = 0;
            for (Index i = first, end = std::min(first + kRun, count); i < end; ++i) {
                const std::int16_t product =
                    std::int16_t(others[i] * own[i] + (1 << kShift) / 2) >> kShift;
                run_sum += std::int16_t(others[i]) * std::int16_t(own[i]),
                    run_square += product * product;
            }
            sum += run_sum, square += run_square;
        }
        sums[r] = float(sum) / kUnit, squares[r] = float(square) / (kShifted * kShifted);
    }
}

}  // namespace gr::otfs
