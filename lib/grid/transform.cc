#include <gnuradio/otfs/transform.h>

#include <algorithm>

#include "shared/dft.h"

namespace gr::otfs {
namespace {

// A unitary DFT along the Doppler axis, with neighbouring delay rows in the lanes.
template <bool Inverse>
void transform_rows(const Frame& frame, Index frames, const Complex* in, Index in_length,
                    Complex* out, Index out_length) {
    const Index rows = frame.delay_bins, size = frame.doppler_bins;
    Dft dft(frame.doppler_bins);
    Buffer<CVec> storage;
    CVec* const before = storage.zeros(2 * size);
    CVec* const after = before + size;
    const Vec scale = splat(float(1 / std::sqrt(double(size))));
    for (Index f = 0; f < frames; ++f, in += in_length, out += out_length) {
        for (Index l = 0; l < rows; l += kLanes) {
            const int lanes = int(std::min<Index>(kLanes, rows - l));
            for (Index k = 0; k < size; ++k) {
                for (int i = 0; i < lanes; ++i) set_lane(before[k], i, in[k * rows + l + i]);
            }
            Inverse ? dft.inverse(before, 1, after, 1) : dft.forward(before, 1, after, 1);
            for (Index k = 0; k < size; ++k) {
                after[k] = after[k] * scale;
                for (int i = 0; i < lanes; ++i) out[k * rows + l + i] = get_lane(after[k], i);
            }
        }
    }
}

}  // namespace

void modulate(const Frame& frame, Index frames, const Complex* symbols, Complex* samples) {
    if (frames == 0) return;
    transform_rows<true>(frame, frames, symbols, frame.symbols(), samples + frame.cp_len,
                         frame.samples());
    for (Index f = 0; f < frames; ++f, samples += frame.samples()) {
        std::copy_n(samples + frame.symbols(), frame.cp_len, samples);
    }
}

void demodulate(const Frame& frame, Index frames, const Complex* samples, Complex* symbols) {
    if (frames == 0) return;
    transform_rows<false>(frame, frames, samples + frame.cp_len, frame.samples(), symbols,
                          frame.symbols());
}

}  // namespace gr::otfs
