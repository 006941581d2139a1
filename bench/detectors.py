"""Every detector's SER and time on the same frames, and how honest the LLRs are."""

from concurrent.futures import ProcessPoolExecutor

import common  # isort: skip
import numpy as np
from common import PAPER, Frames

from gnuradio.otfs import phy

# Grid, QAM order, SNR in dB, paths, fractional Doppler, frames.
POINTS = [
    (PAPER, 4, 15, 6, False, 20000),
    (PAPER, 4, 12, 14, False, 10000),
    (PAPER, 16, 22, 6, False, 20000),
    (PAPER, 16, 21, 14, False, 10000),
]
OTHERS = [
    (PAPER, 16, 22, 6, True, 10000),
    (PAPER, 4, 12, 14, True, 6000),
    (phy.Frame(16, 8, 8), 16, 21, 10, True, 4000),
    (phy.Frame(8, 16, 7), 16, 22, 6, False, 4000),
    (PAPER, 64, 29, 8, False, 3000),
]
KINDS = ("mmse", "mp", "uamp", "bpic", "bpicnet", "torch", "ep", "banded_ep", "cascade")
LLR_EDGES = [0, 1, 2, 4, 6, 8, np.inf]
Point = tuple[phy.Frame, int, float, int, bool, int]


def draw(point: Point) -> Frames:
    return Frames.draw(point[-1], *point[:-1])


def name(point: Point) -> str:
    frame, qam, snr_db, paths, fractional, count = point
    grid = "" if frame == PAPER else f"{frame.delay_bins} x {frame.doppler_bins}, "
    return (
        f"{grid}{qam}-QAM, P = {paths}, {snr_db} dB{', fractional' * fractional} ({count} frames)"
    )


def run(point: Point, kind: str) -> tuple[float, float, float]:
    """SER, its standard error over frames, and seconds a frame."""
    frames = draw(point)
    detect = common.torch_model(frames) if kind == "torch" else common.native(kind, frames)
    seconds, errors = common.measure(detect, frames, 64 if kind == "torch" else 1024)
    shares = errors / frames.frame.symbols
    return shares.mean(), shares.std() / np.sqrt(len(shares)), seconds


def honesty(point: Point, kind: str) -> list[str]:
    frames = draw(point)
    found = phy.Detector(kind, frames.frame, frames.qam)(
        frames.received, frames.paths, frames.noise_var
    )
    size, wrong = (
        np.abs(found.llr).astype(float),
        found.bits != phy.qam_slice(frames.sent, frames.qam),
    )
    observed, predicted = (
        np.histogram(size, LLR_EDGES, weights=w)[0]
        for w in (1.0 * wrong, 0.5 - 0.5 * np.tanh(size / 2))
    )
    return [f"{a:.0f} / {b:.0f}" for a, b in zip(observed, predicted, strict=True)]


def main() -> None:
    common.print_machine()
    with ProcessPoolExecutor() as pool:
        jobs = {kind: [pool.submit(run, point, kind) for point in POINTS] for kind in KINDS}
        common.print_header("detector", *map(name, POINTS))
        for kind, row in jobs.items():
            cells = (
                f"{ser:.2e} ± {error:.0e}, {1e6 * seconds:.0f} µs"
                for ser, error, seconds in (job.result() for job in row)
            )
            common.print_row([f"`{kind}`", *cells])

        rivals = ("bpic", "bpicnet", "ep", "banded_ep", "cascade")
        others = [[pool.submit(run, point, kind) for kind in rivals] for point in OTHERS]
        common.print_header("setting", *(f"`{kind}`" for kind in rivals))
        for point, row in zip(OTHERS, others, strict=True):
            common.print_row([name(point), *(f"{job.result()[0]:.2e}" for job in row)])

    common.print_header(
        "bit errors, seen / predicted", *(f"from {edge}" for edge in LLR_EDGES[:-1])
    )
    for point in POINTS[1:3]:
        for kind in ("mmse", "bpicnet", "cascade"):
            common.print_row([f"`{kind}`, {point[1]}-QAM, {point[2]} dB", *honesty(point, kind)])


if __name__ == "__main__":
    main()
