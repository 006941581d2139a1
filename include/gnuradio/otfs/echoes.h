// One Gauss-Newton step's sums, for echoes of a known signal that lie off every grid.
#pragma once

#include <gnuradio/otfs/estimation.h>

namespace gr::otfs {

// Echo i is a_i[n] = exp(j 2 pi frequency_i t) sum_j weights[i][0][j] fine[first_i + j + n *
// phases], with t = n - (count - 1) / 2. weights[i][1] gives its derivative by its delay instead.
struct Echoes {
    const Complex* gain;
    const double* frequency;
    const std::int32_t* first;
    const float* weights;  // (count, 2, width)
    Index count;
    int width;
};

// `fine` is the known signal, with `phases` samples to each of the `count` observed. Only samples
// whose `used` is 1 count. Writes the residual that the echoes and a tone of `dc` leave, and the
// Gram matrix of 3 * echoes.count + 3 columns. For each echo they are a, its derivative, and u a,
// with u = t / count. Then come the sum of u times each gain and derivative, which is what a clock
// error adds; a column of ones; and the residual.
void echo_gram(const Complex* fine, Index fine_count, int phases, const Echoes& echoes, Complex dc,
               double dc_frequency, const Complex* observed, const float* used, Index count,
               Complex* residual, std::complex<double>* gram);

}  // namespace gr::otfs
