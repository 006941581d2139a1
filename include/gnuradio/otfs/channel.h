// The delay-Doppler channel, without noise.
#pragma once

#include <gnuradio/otfs/frame.h>

namespace gr::otfs {

// r[n] = sum_i h_i exp(j 2 pi k_i (n - l_i) / N) s[n - l_i] for n from -cp_len to N - 1, with
// silence before the prefix. Both arrays are (frames, cp_len + N) and must not overlap.
void propagate(const Frame& frame, Index frames, const Complex* sent, const Paths& paths,
               Complex* received);

// The same channel as a time-varying filter: r[n] = sum_d taps[d][n] s[n - d], for n from 0 to
// N - 1. `taps` is (frames, tap_count, N), and every delay must be below tap_count.
void channel_taps(const Frame& frame, Index frames, const Paths& paths, int tap_count,
                  Complex* taps);

}  // namespace gr::otfs
