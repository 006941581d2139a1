#include "matrix.h"

#include "shared/planes.h"

namespace gr::otfs {

namespace {

// Several rows are worked on together, to hide the latency of multiply-adds.
template <int Rows>
void multiply_rows(const Complex* left, Index inner, Planar right, Index columns, Complex* out) {
    for (Index j = 0; j < columns; j += kLanes) {
        CVec sum[Rows] = {};
        for (Index k = 0; k < inner; ++k) {
            const CVec column = right.at(k * columns + j);
#pragma GCC unroll 5
            for (int i = 0; i < Rows; ++i) add_product(sum[i], splat(left[i * inner + k]), column);
        }
#pragma GCC unroll 5
        for (int i = 0; i < Rows; ++i) store_partial(sum[i], out + i * columns + j, columns - j);
    }
}

}  // namespace

Matrix operator*(const Matrix& left, const Matrix& right) {
    constexpr decltype(&multiply_rows<1>) kByRows[] = {
        multiply_rows<1>, multiply_rows<2>, multiply_rows<3>, multiply_rows<4>, multiply_rows<5>};
    const Index inner = left.columns, size = right.rows * right.columns;
    thread_local Buffer<float> planes;
    const Planar b = split(right.values.data(), size, round_up(size, kLanes) + kLanes, planes);
    Matrix out{left.rows, right.columns, std::vector<Complex>(left.rows * right.columns)};
    for (Index first = 0, rows; first < left.rows; first += rows) {
        rows = left.rows - first > 5 ? 4 : left.rows - first;
        kByRows[rows - 1](&left.values[first * inner], inner, b, right.columns,
                          &out.values[first * right.columns]);
    }
    return out;
}

}  // namespace gr::otfs
