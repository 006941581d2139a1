#include "dft.h"

#include "butterflies.h"

namespace gr::otfs {
namespace {

// An odd-length transform that pairs x[r] with x[p - r], which leaves only real multipliers.
template <bool Inverse>
__attribute__((always_inline)) inline void odd_butterfly(int p, const Complex* roots, CVec* x,
                                                         CVec* y) {
    y[0] = x[0];
#pragma GCC unroll 3
    for (int r = 1; 2 * r < p; ++r) {
        const CVec sum = x[r] + x[p - r];
        x[p - r] = x[r] - x[p - r];
        x[r] = sum;
        y[0] = y[0] + sum;
    }
#pragma GCC unroll 3
    for (int k = 1; 2 * k < p; ++k) {
        CVec even = x[0] + x[1] * splat(roots[k].real()), odd = x[p - 1] * splat(roots[k].imag());
        int turn = k;
#pragma GCC unroll 3
        for (int r = 2; 2 * r < p; ++r) {
            turn += turn + k < p ? k : k - p;
            even = even + x[r] * splat(roots[turn].real());
            odd = odd + x[p - r] * splat(roots[turn].imag());
        }
        quarter_turn<Inverse>(even, odd, y[k], y[p - k]);
    }
}

// Radix 0 stands for any larger prime, whose points then live in `spill` instead of registers.
template <int Radix, bool Inverse>
void run_stage(const Dft::Stage& stage, const CVec* in, Index in_stride, CVec* out,
               Index out_stride, CVec* spill) {
    const int p = Radix ? Radix : stage.radix, groups = stage.groups, run = stage.run;
    CVec registers[Radix ? 2 * Radix : 1];
    CVec* const x = Radix ? registers : spill;
    CVec* const y = x + p;
    for (int j = 0; j < groups; ++j) {
        const Complex* twiddle = stage.twiddles.data() + j * p;
        for (int q = 0; q < run; ++q) {
#pragma GCC unroll 16
            for (int r = 0; r < p; ++r) x[r] = in[(q + run * (j + groups * r)) * in_stride];
            if constexpr (Radix > 0 && Radix % 2 == 0) {
                even_butterfly<Radix, Inverse>(x, y);
            } else {
                odd_butterfly<Inverse>(p, stage.roots.data(), x, y);
            }
            if (j > 0) {
#pragma GCC unroll 16
                for (int r = 1; r < p; ++r) {
                    y[r] = y[r] * (Inverse ? splat(twiddle[r]) : conj(splat(twiddle[r])));
                }
            }
#pragma GCC unroll 16
            for (int r = 0; r < p; ++r) out[(q + run * (p * j + r)) * out_stride] = y[r];
        }
    }
}

// A whole transform of a small odd length. The output's real parts need only the sums of the real
// parts and the differences of the imaginary ones, so taking the two in turn saves registers.
template <int Size, bool Inverse>
void run_small(const Dft::Stage& stage, const CVec* in, Index in_stride, CVec* out,
               Index out_stride) {
    constexpr int kPairs = Size / 2;
    Vec cosine[Size], sine[Size];
    for (int r = 1; r <= kPairs; ++r) {
        cosine[Size - r] = cosine[r] = splat(stage.roots[r].real());
        sine[Size - r] = -(sine[r] = splat(stage.roots[r].imag()));
    }
    const auto half = [&](Vec CVec::* own, Vec CVec::* other, bool add) {
        Vec sum[kPairs + 1], difference[kPairs + 1], total = sum[0] = in[0].*own;
        for (int r = 1; r <= kPairs; ++r) {
            const CVec &a = in[r * in_stride], &b = in[(Size - r) * in_stride];
            total += sum[r] = a.*own + b.*own;
            difference[r] = a.*other - b.*other;
        }
        out[0].*own = total;
        for (int k = 1; k <= kPairs; ++k) {
            Vec even = sum[0] + sum[1] * cosine[k], odd = difference[1] * sine[k];
            for (int r = 2; r <= kPairs; ++r) {
                even += sum[r] * cosine[r * k % Size];
                odd += difference[r] * sine[r * k % Size];
            }
            out[k * out_stride].*own = add ? even + odd : even - odd;
            out[(Size - k) * out_stride].*own = add ? even - odd : even + odd;
        }
    };
    half(&CVec::re, &CVec::im, !Inverse);
    half(&CVec::im, &CVec::re, Inverse);
}

Complex root(Index numerator, Index denominator) {
    return Complex(std::polar(1.0, kTwoPi * double(numerator) / double(denominator)));
}

}  // namespace

Dft::Dft(int size) : size_(size) {
    for (int left = size, run = 1; left > 1;) {
        int radix = left == 16 ? 16 : left % 8 == 0 ? 8 : left % 4 == 0 ? 4 : 2;
        while (left % radix != 0) ++radix;
        Stage stage{radix, left / radix, run, {}, {}};
        for (int r = 0; r < radix; ++r) stage.roots.push_back(root(r, radix));
        for (int j = 0; j < stage.groups; ++j) {
            for (int r = 0; r < radix; ++r) stage.twiddles.push_back(root(j * r, left));
        }
        stages_.push_back(std::move(stage));
        left /= radix;
        run *= radix;
    }
    scratch_.reserve(4 * size + 2);
}

template <bool Inverse>
__attribute__((noinline)) void Dft::transform(const CVec* in, Index in_stride, CVec* out,
                                              Index out_stride) {
    if (stages_.empty()) *out = *in;
    // The odd offset keeps the two halves of a power-of-two transform in different cache sets.
    CVec *ping = scratch_.data(), *pong = ping + size_ + 1, *const spill = pong + size_;
    for (const Stage& stage : stages_) {
        const bool last = stage.groups == 1;
        const auto run = stage.radix == 16  ? run_stage<16, Inverse>
                         : stage.radix == 8 ? run_stage<8, Inverse>
                         : stage.radix == 4 ? run_stage<4, Inverse>
                         : stage.radix == 2 ? run_stage<2, Inverse>
                         : stage.radix == 3 ? run_stage<3, Inverse>
                         : stage.radix == 5 ? run_stage<5, Inverse>
                         : stage.radix == 7 ? run_stage<7, Inverse>
                                            : run_stage<0, Inverse>;
        run(stage, in, in_stride, last ? out : ping, last ? out_stride : 1, spill);
        in = ping;
        in_stride = 1;
        std::swap(ping, pong);
    }
}

template <bool Inverse>
void Dft::dispatch(const CVec* in, Index in_stride, CVec* out, Index out_stride) {
    if (size_ == 7) return run_small<7, Inverse>(stages_[0], in, in_stride, out, out_stride);
    if (size_ == 5) return run_small<5, Inverse>(stages_[0], in, in_stride, out, out_stride);
    transform<Inverse>(in, in_stride, out, out_stride);
}

void Dft::forward(const CVec* in, Index in_stride, CVec* out, Index out_stride) {
    dispatch<false>(in, in_stride, out, out_stride);
}

void Dft::inverse(const CVec* in, Index in_stride, CVec* out, Index out_stride) {
    dispatch<true>(in, in_stride, out, out_stride);
}

}  // namespace gr::otfs
