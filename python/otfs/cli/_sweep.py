"""Monte-Carlo error rates over lists of settings. An interrupted sweep resumes when run again.

Write a list as 6 8 10, as 6,8,10, or as first:last:step (6:14:2).
"""

import argparse
from pathlib import Path
from typing import Any

from .. import phy, sim
from ..phy._delay_profiles import PROFILES
from ..sim import _curves
from ..sim._contenders import DETECTORS
from ..sim._results import Row
from ..sim._sweep import DEFAULTS
from ..sim._workers import cores
from . import _app, _grid


def _parser() -> _app.Parser:
    parser = _app.Parser("sweep", __doc__)
    lists: dict[str, Any] = {"nargs": "+", "metavar": "LIST"}
    _grid.add_flags(parser, str, **lists)
    parser.option("--paths", str, phy.Reflectors.paths, "P, the reflectors in each frame", **lists)
    parser.option("--snr", str, DEFAULTS["snr"], "Es/N0 in dB", **lists)
    parser.option("--detector", str, DEFAULTS["detector"], _app.detector_help(DETECTORS), **lists)
    parser.option("--iterations", str, None, "(default: each detector's own)", **lists)
    parser.option("--weights", str, None, "for bpicnet and cascade", metavar="FILE")
    text = f"paper, {', '.join(PROFILES)} (default paper, or EVA with --speed)"
    parser.option("--channel", str, None, text, **lists)
    parser.option("--speed", str, None, f"km/h (default {phy.Fading.speed_kmh:g})", **lists)
    parser.option("--carrier", float, phy.Fading.carrier_hz, "Hz")
    parser.option("--sample-rate", float, None, "of the channel (default: 15 kHz times L)")
    parser.option("--delay-spread", float, phy.Fading.delay_spread_ns, "ns, for the TDL models")
    parser.option(
        "--errors",
        int,
        DEFAULTS["errors"],
        "a point stops once every detector has so many bad frames",
    )
    parser.option("--frames", int, DEFAULTS["frames"], "or at this many frames")
    parser.option("--out", str, "sweep", "the folder for CSV, plots and state", metavar="DIR")
    parser.option("--workers", int, cores(), "local processes")
    parser.option("--scheduler", str, None, "use this Dask cluster instead", metavar="ADDRESS")
    return parser


def _table(rows: list[Row]) -> str:
    names = [*(_curves.varying(rows) or ["snr_db"]), "detector", "frames"]
    lines = [[*names, "SER", "95% interval", "bound"]]
    for row in rows:
        ser = f"< {row['ser_high']:.1e}" if row["upper_limit"] else f"{row['ser']:.2e}"
        interval = (
            "no errors" if row["upper_limit"] else f"{row['ser_low']:.1e} to {row['ser_high']:.1e}"
        )
        lines.append([*(str(row[name]) for name in names), ser, interval, f"{row['bound']:.1e}"])
    widths = [max(map(len, column)) + 2 for column in zip(*lines, strict=True)]
    return "\n".join("".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _run(args: argparse.Namespace, _: _app.StandardOutput) -> _app.Report:
    options = {name: value for name, value in vars(args).items() if name != "json"}
    warned = False

    def show(done: float, workers: int) -> None:
        nonlocal warned
        if not workers and not warned:
            warned = True
            _app.note("the cluster has no workers yet: waiting")
        update(done, f"{workers} workers")

    try:
        with _app.stopping_promptly(), _app.progress("sweeping", 1) as update:
            rows = sim.sweep(**options, progress=show)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("interrupted: run the same command again to resume") from None
    folder = Path(args.out)
    files = [
        str(path) for path in (folder / "results.csv", *_curves.pictures(folder, rows).values())
    ]
    return _app.Report(
        {"points": rows, "files": files}, f"{_table(rows)}\nwrote {', '.join(files)}"
    )


def main() -> int:
    return _app.run(_parser(), _run)
