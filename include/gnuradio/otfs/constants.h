// Constants that Python needs too. The bindings export each one: kLeastNoise as LEAST_NOISE, etc.
#pragma once

namespace gr::otfs {

// Limits on a detector's noise variance and on a symbol's gain, relative to the channel's power.
// They keep single precision finite, and H^H H + sigma^2 I positive definite.
constexpr double kLeastNoise = 1e-5, kMostNoise = 1e8;
constexpr float kLeastGain = 1e-8f;

constexpr float kLeastLlr = 1e-6f, kMostLlr = 1e4f;  // limits on the magnitude of a detector's LLRs

// The detectors and the slot equaliser round the longest delay up to a multiple of these, in
// samples.
constexpr int kBandStep = 4, kSlotBandStep = 2;
constexpr int kMostSlotBand = 64;  // the longest delay that the slot equaliser takes, in samples
constexpr int kLeastFoldedSymbols = 1024;  // smaller frames are never folded over the SIMD lanes

constexpr int kStartLayers = 6;       // the cost of BPICNet's loading and linear start, in layers
constexpr float kTinyError = 1e-12f;  // makes BPICNet's rho 1/2 where both errors vanish

// Frames of more symbols can hold channel peaks of ten times their mean power, in time and
// frequency, on which BPICNet's plain equations diverge. For them, `leak_share` and `step_share` in
// bpicnet.cc limit the mean leakage and a step's curvature.
constexpr int kMostUnguardedSymbols = 512;
constexpr float kMostLeak = 0.85f, kMostCurvature = 1.5f;
// The squared length below which a step's curvature is only rounding noise.
constexpr float kLeastStep = 1e-3f;

constexpr int kCrcBits = 24;  // the length of an LDPC block's CRC

constexpr float kLargestSample = 1e14f;  // sums of the squares of larger samples would overflow
constexpr int kCellSymbols = 8;          // the symbols over which the cleaner measures power
// The preamble scanner scales each run of this many samples to unit power.
constexpr int kScanCell = 32;
// A window of more taps than this is taken to be for reverberation: many weak echoes, and no end.
constexpr int kLongWindow = 32;
constexpr int kMostSkew = 8;  // the longest delay between antennas that is measured, in samples

}  // namespace gr::otfs
