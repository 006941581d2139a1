"""Prints the speed table. The two sides of a ratio take turns, and each gives its median."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import common  # isort: skip
import numpy as np
from air import Air
from common import PAPER, Detect, Frames, print_row
from latency import latencies
from whatshow_phy_detect_bpic import BPIC

from gnuradio.otfs import bindings, link, phy
from gnuradio.otfs.phy._paths import white_noise

ROUNDS = 9
# A child's peak memory starts from its parent's, so a small process starts it.
_TIMER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"""


def race(*runners: tuple[Detect, Frames, int]) -> list[tuple[float, float]]:
    """Seconds a frame and SER, for each (detector, frames, batch size)."""
    rounds = [[common.measure(*runner) for runner in runners] for _ in range(ROUNDS)]
    return [
        (
            float(np.median([row[i][0] for row in rounds])),
            rounds[0][i][1].mean() / frames.frame.symbols,
        )
        for i, (_, frames, _) in enumerate(runners)
    ]


def authors_bpic(frames: Frames) -> Detect:
    """For these frames as one batch. Forming its dense matrices is not timed."""
    detector, matrices = (
        BPIC(phy.constellation(4).astype(complex)),
        phy.channel_matrix(PAPER, frames.paths).astype(complex),
    )
    pairs = list(zip(frames.received.astype(complex), matrices, strict=True))
    return lambda _: np.array([np.ravel(detector.detect(y, h, frames.noise_var)) for y, h in pairs])


def multiply_adds(size: int = 84, band: int = 11, layers: int = 10) -> int:
    """Real ones in a frame's band arithmetic: Gram matrix, factorisation, solution and products."""
    gram, factor = (band + 1) * (band + 4) // 2, band * (2 * band + 1) + 4 * band
    return 4 * (size * gram + (size - band) * factor + size * (2 * layers + 1) * (2 * band + 1))


def peak_rate(folder: str) -> float:
    flags = ["-mavx2", "-mfma"] if bindings.simd == "avx2" else []
    source, program = common.ROOT / "bench" / "fma_peak.cc", f"{folder}/fma_peak"
    subprocess.run(["g++", "-O2", "-ffp-contract=fast", *flags, source, "-o", program], check=True)
    return float(subprocess.check_output([program]))


def detector_rows(folder: str) -> None:
    frames = Frames.draw(20480, PAPER, 4, 12, 14)
    fast, few = common.native("bpicnet", frames), frames[:200]
    (ours, ser), (theirs, their_ser), (dense, _), (full, _) = race(
        (fast, frames, 512),
        (authors_bpic(few), few, 200),
        (common.torch_model(few), frames[:256], 64),
        (common.native("bpicnet", frames, early_exit=False), frames, 512),
    )
    our_ser = few.errors(fast(few)).mean() / PAPER.symbols
    errors = f"SER {ser:.1e}; on its 200 frames {their_ser:.1e} against our {our_ser:.1e}"
    print_row(
        [
            "`bpicnet` against `whatshow-phy-detect-bpic`",
            "≥ 150 times",
            f"{theirs / ours:.0f} times: {ours * 1e6:.1f} µs against {theirs * 1e6:.0f} µs a frame",
            errors,
        ]
    )
    print_row(
        ["the same against our torch model, 64 frames a batch", "", f"{dense / ours:.0f} times", ""]
    )
    peak = peak_rate(folder)
    print_row(
        [
            "share of the peak FMA rate, without early exit",
            "",
            f"{multiply_adds() / full / peak:.0%} of {peak / 1e9:.0f} G/s",
            "",
        ]
    )

    both = common.native("bpicnet", frames, threads=2)
    (one, _), (two, _) = race((fast, frames, 20480), (both, frames, 20480))
    same = "the same output" if np.array_equal(fast(frames), both(frames)) else "OUTPUTS DIFFER"
    print_row(["two threads against one", "≥ 1.7 times", f"{one / two:.2f} times", same])

    ratios = []
    for _ in range(ROUNDS):
        loop = common.app("loopback", "--paths", 14, "--snr", 12, "--frames", 150000)
        ratios.append(
            loop["symbols_per_second"] * common.measure(fast, frames, 512)[0] / PAPER.symbols
        )
    measured = f"{np.median(ratios):.2f} times: {loop['symbols_per_second'] / 1e6:.1f} Msymbol/s"
    print_row(
        [
            "loopback flowgraph against the detector alone",
            "≥ 0.7 times",
            measured,
            f"SER {loop['ser']:.1e}",
        ]
    )


def grid_rows() -> None:
    grids = [phy.Frame(*grid, 8) for grid in ((32, 8), (64, 16), (112, 64), (512, 64))]
    sets = [Frames.draw(2**21 // grid.symbols, grid, 4, 12, 14, fractional=True) for grid in grids]
    results = race(*((common.native("bpicnet", s), s, 2**17 // s.frame.symbols) for s in sets))
    for grid, (seconds, ser) in zip(grids, results, strict=True):
        each, first = seconds / grid.symbols, results[0][0] / grids[0].symbols
        label = f"time a symbol at {grid.delay_bins} x {grid.doppler_bins}, against 32 x 8"
        print_row(
            [
                label,
                "≤ 2.5 times" * (grid is grids[-1]),
                f"{each / first:.2f} times: {each * 1e9:.0f} ns",
                f"SER {ser:.1e}",
            ]
        )


def process(name: str, *arguments: object, rounds: int = 3) -> tuple[float, float, dict]:
    """Wall-clock seconds, peak megabytes, and the app's report."""
    command = [sys.executable, "-c", _TIMER, *common.app_command(name, *arguments)]
    runs = [subprocess.check_output(command, text=True).splitlines() for _ in range(rounds)]
    seconds, megabytes = np.median([np.array(run[1].split(), float) for run in runs], axis=0)
    return seconds, megabytes, json.loads(runs[0][0])


def modem_rows(folder: str) -> None:
    payload, capture, copy = (Path(folder, name) for name in ("payload", "air.cf32", "copy"))
    rng, rate = np.random.default_rng(0), link.Profile().sample_rate

    def receive(label: str, target: str) -> float:
        seconds, megabytes, report = process("rx", capture, copy)
        packets = f"{report['packets_ok']} packets, {report['packets_missing']} missing"
        print_row(
            [label, target, f"{report['samples'] / rate / seconds:.1f} times real time", packets]
        )
        return megabytes

    payload.write_bytes(rng.bytes(10**6))
    seconds, _, sent = process("tx", payload, capture)
    print_row(
        ["`otfs_tx.py`, 1 MB", "≥ 10 times", f"{sent['seconds'] / seconds:.1f} times real time", ""]
    )
    short = receive("`otfs_rx.py`, 1 MB, clean", "≥ 2 times; aim for 5")
    Air().ours(np.fromfile(capture, np.complex64)).tofile(capture)
    receive("the same through the harsh channel at 14 dB", "≥ 2 times; aim for 5")
    white_noise(rng, (sent["samples"],), 1).tofile(capture)
    receive("the same length of noise", "≥ 10 times")

    payload.write_bytes(rng.bytes(10**7))
    common.app("tx", payload, capture)
    _, long, _ = process("rx", capture, copy, rounds=1)
    capture.unlink()
    same = (
        "10 MB back byte for byte" if copy.read_bytes() == payload.read_bytes() else "BYTES DIFFER"
    )
    print_row(
        [
            "peak memory of `otfs_rx.py`, 1 MB and 10 MB",
            "≤ 400 MB",
            f"{short:.0f} MB and {long:.0f} MB",
            same,
        ]
    )

    for label, count, gap in (("back to back", 1500, 0), ("lone bursts, 50 ms apart", 200, 100000)):
        delays = 1e3 * latencies(count, gap, folder)
        measured = f"{np.percentile(delays, 99):.1f} ms; median {np.median(delays):.1f} ms"
        print_row(
            [
                f"last sample to PDU at the 99th percentile, {label}",
                "≤ 20 ms",
                measured,
                f"{len(delays)} of {count} PDUs",
            ]
        )


def main() -> None:
    common.print_machine()
    common.print_header("measure", "target", "measured", "errors")
    with tempfile.TemporaryDirectory() as folder:
        detector_rows(folder)
        grid_rows()
        modem_rows(folder)


if __name__ == "__main__":
    main()
