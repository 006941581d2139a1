"""Prints the speed table. The two sides of a ratio are timed in turn, and medians are compared."""

import os
import subprocess
import sys
import tempfile

import common  # isort: skip
import blas
import hard
import numpy as np
import receiver
import released
from common import PAPER, Detect, Frames, print_row
from whatshow_phy_detect_bpic import BPIC

from gnuradio.otfs import bindings, phy

ROUNDS = 9


def race(*runners: tuple[Detect, Frames, int]) -> list[tuple[float, float]]:
    """Time each (detector, frames, batch size) in turn, and return its seconds a frame and SER."""
    rounds = [[common.measure(*runner) for runner in runners] for _ in range(ROUNDS)]
    return [
        (
            float(np.median([row[i][0] for row in rounds])),
            rounds[0][i][1].mean() / frames.frame.symbols,
        )
        for i, (_, frames, _) in enumerate(runners)
    ]


def authors_bpic(frames: Frames) -> Detect:
    """Return the paper's authors' BPIC, bound to these frames. Its matrices are formed untimed."""
    detector = BPIC(phy.constellation(4).astype(complex))
    matrices = phy.channel_matrix(PAPER, frames.paths).astype(complex)
    pairs = list(zip(frames.received.astype(complex), matrices, strict=True))
    return lambda _: np.array([np.ravel(detector.detect(y, h, frames.noise_var)) for y, h in pairs])


def multiply_adds(size: int = 84, band: int = 11, layers: int = 10) -> int:
    """Count a frame's real multiply-adds: Gram matrix, factorisation, solution and products."""
    gram, factor = (band + 1) * (band + 4) // 2, band * (2 * band + 1) + 4 * band
    return 4 * (size * gram + (size - band) * factor + size * (2 * layers + 1) * (2 * band + 1))


def peak_rate(folder: str) -> float:
    """Return one core's peak multiply-adds a second, measured by compiling fma_peak.cc."""
    flags = {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mfma"]}.get(bindings.simd, [])
    source, program = common.ROOT / "bench" / "fma_peak.cc", f"{folder}/fma_peak"
    subprocess.run(["g++", "-O2", "-ffp-contract=fast", *flags, source, "-o", program], check=True)
    return float(subprocess.check_output([program]))


def race_authors(frames: Frames) -> None:
    """Print the authors' BPIC's seconds a frame, and then the row that compares it with ours."""
    fast, few = common.native("bpicnet", frames), frames[:200]
    (ours, ser), (theirs, their_ser) = race((fast, frames, 512), (authors_bpic(few), few, 200))
    our_ser = few.errors(fast(few)).mean() / PAPER.symbols
    measured = (
        f"{theirs / ours:.0f} times: {ours * 1e6:.1f} µs against {theirs * 1e6:.0f} µs a frame"
    )
    errors = f"SER {ser:.1e}; on its 200 frames {their_ser:.1e} against our {our_ser:.1e}"
    print(theirs)
    print_row([f"`bpicnet` against `whatshow-phy-detect-bpic`, {bindings.simd}", measured, errors])


def authors_rows() -> None:
    """Print a row for each of our SIMD builds, against the rival's fastest BLAS kernels."""
    for simd in ["avx512", "avx2"] if bindings.simd == "avx512" else [bindings.simd]:
        races = []
        for kernels in blas.KERNELS or [""]:
            chosen = {"OTFS_SIMD": simd} | ({"OPENBLAS_CORETYPE": kernels} if kernels else {})
            command = [sys.executable, __file__, "--one-row"]
            seconds, row = subprocess.check_output(
                command, env=os.environ | chosen, text=True
            ).splitlines()
            races.append((float(seconds), row))
        print(min(races)[1], flush=True)


def detector_rows(frames: Frames, folder: str) -> None:
    fast, both = (common.native("bpicnet", frames, threads=threads) for threads in (1, 2))
    (ours, _), (dense, _), (full, _) = race(
        (fast, frames, 512),
        (common.torch_model(frames), frames[:256], 64),
        (common.native("bpicnet", frames, early_exit=False), frames, 512),
    )
    print_row(
        ["`bpicnet` against our torch model, 64 frames a batch", f"{dense / ours:.0f} times", ""]
    )
    peak = peak_rate(folder)
    share = f"{multiply_adds() / full / peak:.0%} of {peak / 1e9:.0f} G/s"
    print_row(["its share of the peak FMA rate, without early exit", share, ""])

    (one, _), (two, _) = race((fast, frames, 20480), (both, frames, 20480))
    same = "the same output" if np.array_equal(fast(frames), both(frames)) else "OUTPUTS DIFFER"
    print_row(["two threads against one", f"{one / two:.2f} times", same])

    for threads in (2, 1):
        ratios = []
        for _ in range(ROUNDS):
            loop = common.app(
                "loopback", "--paths", 14, "--snr", 12, "--frames", 100000, "--threads", threads
            )
            ratios.append(
                loop["symbols_per_second"] * common.measure(fast, frames, 512)[0] / PAPER.symbols
            )
        label = f"loopback flowgraph with `--threads {threads}`, against the detector alone on one"
        print_row([label, f"{np.median(ratios):.2f} times", f"SER {loop['ser']:.1e}"])


def grid_rows() -> None:
    grids = [phy.Frame(*grid, 8) for grid in ((32, 8), (64, 16), (112, 64), (512, 64))]
    sets = [Frames.draw(2**21 // grid.symbols, grid, 4, 12, 14, fractional=True) for grid in grids]
    results = race(*((common.native("bpicnet", s), s, 2**17 // s.frame.symbols) for s in sets))
    for grid, (seconds, ser) in zip(grids, results, strict=True):
        label = f"time a symbol at {grid.delay_bins} x {grid.doppler_bins}"
        print_row([label, f"{seconds / grid.symbols * 1e9:.0f} ns", f"SER {ser:.1e}"])


def main() -> None:
    frames = Frames.draw(20480, PAPER, 4, 12, 14)
    if sys.argv[1:] == ["--one-row"]:
        return race_authors(frames)
    common.print_machine()
    receiver.rows()
    name, (speed, share) = min(hard.speeds().items(), key=lambda item: item[1])
    print_row(
        [
            "the costliest input on one core",
            f"{speed:.1f} times real time",
            f"{name}: {share:.0%} arrive",
        ]
    )
    released.rows()
    authors_rows()
    with tempfile.TemporaryDirectory() as folder:
        detector_rows(frames, folder)
    grid_rows()


if __name__ == "__main__":
    main()
