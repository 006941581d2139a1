"""Redraws the paper's three SER figures and its complexity table.

The sweeps resume if interrupted. Their CSV files stay in the folder given by --out.
"""

import argparse
from pathlib import Path

import common  # isort: skip
from common import PAPER, Frames

from gnuradio.otfs.sim._curves import draw
from gnuradio.otfs.support._figure import picture

DENSE, NATIVE = "mp,uamp,ep,", "bpic,bpicnet,cascade"
N, P, M = 84, 14, 4
# The paper's iterations and count of multiplications, for L = 12, K = 7, P = 14 and 4-QAM.
COMPLEXITY = {
    "mp": (9, "N² P M T", N**2 * P * M * 9),
    "uamp": (9, "N³ + N² T", N**3 + N**2 * 9),
    "bpic": (8, "N³ + N² T", N**3 + N**2 * 8),
    "bpicnet": (9, "N³ + N + N² T", N**3 + N + N**2 * 9),
    "ep": (5, "N³ T", N**3 * 5),
}


def figures(out: Path, scale: float) -> None:
    def sweep(name: str, detectors: str, frames: int, *flags: object) -> list[dict]:
        limits = ("--frames", max(1, round(frames * scale)), "--errors", 100)
        return common.app(
            "sweep", "--out", out / name, "--detector", detectors, "--snr", 15, *limits, *flags
        )["points"]

    def save(name: str, x: str, title: str, rows: list[dict]) -> None:
        with picture(common.IMAGES / f"paper-{name}.png", 1, (7.5, 4.2)) as (axes,):
            draw(axes, rows, x)
            axes.set_title(title, fontsize="medium")
        kinds = list(dict.fromkeys(row["detector"] for row in rows))
        common.print_header(x, *(f"`{kind}`" for kind in kinds))
        for value in sorted({row[x] for row in rows}):
            here = {row["detector"]: row for row in rows if row[x] == value}
            common.print_row(
                [
                    value,
                    *(
                        f"{here[k]['ser']:.1e} ({here[k]['frame_errors']} of {here[k]['frames']})"
                        for k in kinds
                    ),
                ]
            )

    rows = sweep("paths", DENSE + NATIVE, 40000, "--paths", "6:14:2")
    save("paths", "paths", "L = 12, K = 7, 4-QAM, 15 dB", rows)
    # Dense detectors cost N^3, so the larger grids get fewer frames.
    rows = [
        row
        for size, frames in ((12, 8000), (16, 5000), (24, 2500), (32, 1500))
        for row in sweep(
            f"size-{size}", DENSE + NATIVE, frames, "--delay-bins", size, "--max-delay", size - 1
        )
    ]
    save("size", "delay_bins", "P = 6, largest delay L - 1, K = 7, 4-QAM, 15 dB", rows)
    rows = sweep("iterations", DENSE + "bpic,bpicnet", 6000, "--paths", P, "--iterations", "1:10")
    save("iterations", "iterations", "P = 14, L = 12, K = 7, 4-QAM, 15 dB", rows)


def complexity() -> None:
    frames = Frames.draw(1024, PAPER, M, 15, P)
    common.print_header(
        "detector", "T", "the paper's order", "its count, 1e5", "measured, µs a frame"
    )
    for kind, (iterations, order, count) in COMPLEXITY.items():
        detect = common.native(kind, frames, iterations=iterations, early_exit=False)
        seconds = min(common.measure(detect, frames, 256)[0] for _ in range(2))
        common.print_row(
            [f"`{kind}`", iterations, order, f"{count / 1e5:.1f}", f"{1e6 * seconds:.0f}"]
        )
    seconds, _ = common.measure(common.torch_model(frames), frames, 64)
    common.print_row(["BPICNet, dense in torch", 10, "", "", f"{1e6 * seconds:.0f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=common.ROOT / "build-paper")
    parser.add_argument("--scale", type=float, default=1, help="times the usual number of frames")
    args = parser.parse_args()
    common.print_machine()
    complexity()
    figures(args.out, args.scale)


if __name__ == "__main__":
    main()
