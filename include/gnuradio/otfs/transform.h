// Between the delay-Doppler grid and time samples.
#pragma once

#include <gnuradio/otfs/frame.h>

namespace gr::otfs {

// ISFFT, Heisenberg transform and cyclic prefix: (frames, N) -> (frames, cp_len + N).
void modulate(const Frame& frame, Index frames, const Complex* symbols, Complex* samples);

// Prefix removal, Wigner transform and SFFT: (frames, cp_len + N) -> (frames, N).
void demodulate(const Frame& frame, Index frames, const Complex* samples, Complex* symbols);

}  // namespace gr::otfs
