// Fits echoes of a known signal by least squares, at fractional delays and Doppler shifts.
#pragma once

#include <gnuradio/otfs/frame.h>

#include <memory>
#include <vector>

namespace gr::otfs {

// Observed sample n holds gain * exp(j 2 pi frequency t) * sent(n - delay - drift * t / count),
// with t = n - (count - 1) / 2.
struct Echo {
    std::complex<double> gain;
    double delay, frequency;  // in samples, and in cycles a sample
};

struct Echoes {
    std::vector<Echo> each;
    std::complex<double> dc;  // the radio's DC offset
    double drift;             // the samples that a clock error adds to every delay over the signal
};

struct EchoFit {
    Echoes echoes;
    std::vector<Complex> residual;
    // The Gram matrix of 3 * echoes + 3 columns. Each echo has three: its signal a, the derivative
    // of that by delay, and a t / count. The last three are the derivative by drift, the DC tone,
    // and the residual. For a long, steady signal only the residual's row and column are exact, and
    // the rest come from a quarter of the samples.
    std::vector<std::complex<double>> gram;
    double cost;  // the residual's energy, plus the ridge's penalty on the gains
};

constexpr int kEchoMargin = 64;  // samples of padding beyond the largest delay

struct EchoProblem {
    // The sent signal, oversampled `phases` times, with `pad` samples of zeros on either side.
    std::vector<Complex> fine;
    int phases;
    Index pad;
    std::vector<Complex> observed;
    std::vector<float> used;  // 1 for each observed sample that counts, and otherwise 0
    int step;                 // samples a symbol
    double reach;             // the largest magnitude of a delay, at most pad - kEchoMargin + 1
    double energy;            // of the sent signal, in the samples that count
    double ridge;             // on each gain, so that close echoes do not cancel with huge gains
    double dc_frequency;      // in cycles a sample. If it is NaN, neither DC nor drift is fitted
};

class EchoFitter {
public:
    explicit EchoFitter(EchoProblem problem);
    ~EchoFitter();

    // Takes up to `rounds` Gauss-Newton steps from these echoes, until one lowers the cost by
    // `enough` noise variances or less.
    EchoFit fit(Echoes start, int rounds, double enough) const;

private:
    struct Signals;
    EchoFit evaluate(Echoes echoes) const;
    // Returns the step, and by how much it should lower the cost.
    std::pair<std::vector<double>, double> newton_step(const EchoFit& fit) const;
    Echoes moved(Echoes echoes, const std::vector<double>& step, double share) const;
    Echoes limited(Echoes echoes) const;

    const EchoProblem problem_;
    std::unique_ptr<const Signals> signals_;
};

}  // namespace gr::otfs
