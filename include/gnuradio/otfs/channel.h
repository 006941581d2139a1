// The delay-Doppler channel, without noise.
#pragma once

#include <gnuradio/otfs/frame.h>

namespace gr::otfs {

// r[n] = sum_i h_i exp(j 2 pi k_i (n - l_i) / N) s[n - l_i] for n from -cp_len to N - 1, with
// silence before the prefix. Both arrays are (frames, cp_len + N) and must not overlap.
void propagate(const Frame& frame, Index frames, const Complex* sent, const Paths& paths,
               Complex* received);

}  // namespace gr::otfs
