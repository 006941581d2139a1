"""Monte-Carlo error rates over lists of settings. An interrupted sweep resumes when run again.

Write a list as 6 8 10, as 6,8,10, or as first:last:step (6:14:2).
"""

import argparse
import itertools
import math
import re
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .. import phy
from ..phy import _checks
from ..phy._delay_profiles import PROFILES
from ..phy._detector import LEARNED_KINDS
from ..phy._paths import noise_variance
from ..phy._qam import check_order
from ..phy._weights import MAX_LAYERS
from ..sim import _curves, _sweep, _workers
from ..sim._figure import check_picture
from ..sim._results import Results, Row
from ..sim._trial import DETECTORS, Contender, Plan, Setting
from . import _app, _grid

MAX_POINTS = 10000
SUBCARRIER_HZ = 15e3
_GRID = ("delay_bins", "doppler_bins", "max_delay", "max_doppler", "qam")


def _parser() -> _app.Parser:
    parser = _app.Parser("sweep", __doc__)
    lists: dict[str, Any] = {"nargs": "+", "metavar": "LIST"}
    _grid.add_flags(parser, str, **lists)
    parser.option("--paths", str, phy.Reflectors.paths, "P, the reflectors in each frame", **lists)
    parser.option("--snr", str, "6:18:3", "Es/N0 in dB", **lists)
    parser.option("--detector", str, "mmse,bpic,bpicnet,cascade", ", ".join(DETECTORS), **lists)
    parser.option("--iterations", str, None, "(default: each detector's own)", **lists)
    parser.option("--weights", str, None, "for bpicnet and cascade", metavar="FILE")
    text = f"paper, {', '.join(PROFILES)} (default paper, or EVA with --speed)"
    parser.option("--channel", str, None, text, **lists)
    parser.option("--speed", str, None, f"km/h (default {phy.Fading.speed_kmh:g})", **lists)
    parser.option("--carrier", float, phy.Fading.carrier_hz, "Hz")
    parser.option("--sample-rate", float, None, "of the channel (default: 15 kHz times L)")
    parser.option("--delay-spread", float, phy.Fading.delay_spread_ns, "ns, for the TDL models")
    parser.option("--errors", int, 100, "a point stops once every detector has so many bad frames")
    parser.option("--frames", int, 100000, "or at this many frames")
    parser.option("--out", str, "sweep", "the folder for CSV, plots and state", metavar="DIR")
    parser.option("--workers", int, _app.cores(), "local processes")
    parser.option("--scheduler", str, None, "use this Dask cluster instead", metavar="ADDRESS")
    return parser


def _numbers(flag: str, word: str) -> list[float]:
    try:
        parts = [float(part) for part in word.split(":")]
    except ValueError:
        raise ValueError(f"{flag} takes numbers, not {_checks.shown(word)}") from None
    if len(parts) == 1:
        return parts
    first, last, step = (*parts, 1.0)[:3]
    if len(parts) > 3 or not (0 < step < math.inf and 0 <= (last - first) / step < MAX_POINTS):
        raise ValueError(
            f"{flag} {word} must be first:last:step, rising in under {MAX_POINTS} steps"
        )
    return [round(first + i * step, 9) for i in range(int((last - first) / step + 1e-9) + 1)]


def _listed(
    args: argparse.Namespace, name: str, check: Callable[[str], Any] | None = None
) -> list[Any]:
    """A flag's distinct values: names if there is a `check`, or else numbers."""
    given, flag = getattr(args, name), f"--{name.replace('_', '-')}"
    if given is None:
        return [None]
    words = re.findall(r"[^,\s]+", " ".join(given) if isinstance(given, list) else str(given))
    if not words:
        raise ValueError(f"{flag} is empty")
    if check:
        return list(dict.fromkeys(map(check, words)))
    numbers = (number for word in words for number in _numbers(flag, word))
    return list(dict.fromkeys(int(n) if n.is_integer() else n for n in numbers))


def _setting(args: argparse.Namespace) -> Setting:
    """From arguments in which each list has become one value."""
    noise_variance(args.snr)
    if args.channel == "paper" or (args.channel is None and args.speed is None):
        frame, reflectors = _grid.link(args, args.paths)
        return Setting(frame, reflectors, check_order(args.qam), float(args.snr))
    grid = phy.Frame(args.delay_bins, args.doppler_bins)
    rate = SUBCARRIER_HZ * grid.delay_bins if args.sample_rate is None else args.sample_rate
    speed = phy.Fading.speed_kmh if args.speed is None else float(args.speed)
    fading = phy.Fading(
        args.channel or phy.Fading.model, args.carrier, speed, rate, args.delay_spread
    )
    fading.check(grid)
    frame = phy.Frame(grid.delay_bins, grid.doppler_bins, fading.max_delay)
    return Setting(frame, fading, check_order(args.qam), float(args.snr))


def _check_unused(args: argparse.Namespace, settings: list[Setting]) -> None:
    """Refuse flags that none of the channels would heed."""
    flags = {
        phy.Reflectors: ("paths", "max_delay", "max_doppler", "fractional"),
        phy.Fading: ("speed", "carrier", "sample_rate", "delay_spread"),
    }
    defaults = _parser()
    for kind, names in flags.items():
        given = [name for name in names if getattr(args, name) != defaults.get_default(name)]
        if given and not any(isinstance(setting.channel, kind) for setting in settings):
            wanted = "paper" if kind is phy.Reflectors else "EVA, or another 3GPP model"
            raise ValueError(f"--{given[0].replace('_', '-')} needs --channel {wanted}")


def _design(args: argparse.Namespace) -> tuple[Plan, list[Setting]]:
    lists = {name: _listed(args, name) for name in (*_GRID, "paths", "speed", "snr")}
    lists["channel"] = _listed(
        args, "channel", lambda w: _checks.choice("channel", w, ["paper", *PROFILES])
    )
    kinds = _listed(args, "detector", lambda word: _checks.choice("detector", word, DETECTORS))
    iterations = [
        n and _checks.integer("iterations", n, 1, MAX_LAYERS) for n in _listed(args, "iterations")
    ]
    if 0 in iterations:
        raise ValueError("iterations=0 must be at least 1")
    count = math.prod(map(len, [*lists.values(), kinds, iterations]))
    if count > MAX_POINTS:
        raise ValueError(f"the lists make {count} points, above the limit of {MAX_POINTS}")
    if args.weights and not set(kinds) & set(LEARNED_KINDS):
        raise ValueError("--weights is for bpicnet and cascade, and neither is in --detector")
    plan = Plan(
        tuple(itertools.starmap(Contender, itertools.product(kinds, iterations))),
        _checks.seed(args.seed),
        _checks.integer("errors", args.errors, 1, 10**12),
        _checks.integer("frames", args.frames, 1, 10**12),
        phy.Weights.load(args.weights) if args.weights else None,
    )
    choices = (
        dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())
    )
    settings = list(dict.fromkeys(_setting(argparse.Namespace(**vars(args) | c)) for c in choices))
    _check_unused(args, settings)
    for setting, contender in itertools.product(settings, plan.contenders):
        contender.detector(setting, plan.weights)
    return plan, settings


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
    plan, settings = _design(args)
    folder = Path(args.out)
    with ExitStack() as stack:
        pool = (
            _workers.local(args.workers)
            if args.scheduler is None
            else _workers.cluster(args.scheduler)
        )
        workers = stack.enter_context(pool)
        results = Results(stack, folder, plan)
        check_picture(folder / "ser.png")
        if not workers.count():
            _app.note("the cluster has no workers yet: waiting")
        try:
            with _app.progress("sweeping", len(settings)) as update:
                _sweep.run(
                    plan, settings, results, workers, lambda done, n: update(done, f"{n} workers")
                )
        except KeyboardInterrupt:
            raise KeyboardInterrupt("interrupted: run the same command again to resume") from None
        finally:
            if rows := results.rows(settings):
                results.write_table(rows)
    files = [str(path) for path in (folder / "results.csv", *_curves.draw_all(folder, rows))]
    return _app.Report(
        {"points": rows, "files": files}, f"{_table(rows)}\nwrote {', '.join(files)}"
    )


def main() -> int:
    return _app.run(_parser(), _run)
