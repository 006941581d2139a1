// Between the delay-Doppler grid and time samples.
#pragma once

#include <gnuradio/otfs/frame.h>

namespace gr::otfs {

// ISFFT, Heisenberg transform, and prefixes or padding: (frames, N) -> (frames, samples).
void modulate(const Frame& frame, Index frames, const Complex* symbols, Complex* samples);

// Wigner transform and SFFT: (frames, samples) -> (frames, N). A prefix is dropped, and padding is
// added onto the start of its block. With `keep_padding`, its samples also follow each frame's N.
void demodulate(const Frame& frame, Index frames, const Complex* samples, Complex* symbols,
                bool keep_padding);

}  // namespace gr::otfs
