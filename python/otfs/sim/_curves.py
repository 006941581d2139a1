"""SER curves from a sweep's rows."""

import math
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

from ..support import _checks
from ..support._figure import picture, plain
from ._contenders import DETECTORS
from ._results import Row

AXES = {
    "snr_db": "SNR (dB)",
    "speed_kmh": "speed (km/h)",
    "paths": "paths P",
    "delay_bins": "delay bins L",
    "doppler_bins": "Doppler bins K",
    "iterations": "iterations",
    "qam": "QAM order",
    "max_delay": "largest delay (samples)",
    "max_doppler": "largest Doppler (bins)",
}
_MARKERS = "osv^D<>P*"
_STYLES = ("-", "--", "-.", ":")
_MOST_IN_LEGEND = 24
_SIZE = (7.5, 4.4)  # inches


def varying(rows: list[Row]) -> list[str]:
    """The columns that were swept, without the limits that only follow from the grid."""
    names = [name for name in (*AXES, "channel") if len({row[name] for row in rows}) > 1]

    def distinct(columns: list[str]) -> int:
        return len({tuple(row[name] for name in columns) for row in rows})

    for name in ("max_delay", "max_doppler"):
        others = [other for other in names if other != name]
        names = others if distinct(others) == distinct(names) else names
    return names


def _draw_curve(axes: Any, rows: list[Row], x: str, **style: Any) -> None:
    seen = [row for row in rows if not row["upper_limit"]]
    limits = [row for row in rows if row["upper_limit"]]
    bars = [[r["ser"] - r["ser_low"] for r in seen], [r["ser_high"] - r["ser"] for r in seen]]
    points = [r[x] for r in seen], [r["ser"] for r in seen]
    axes.errorbar(*points, bars if seen else None, capsize=2, markersize=4, elinewidth=0.7, **style)
    arrows = {"marker": r"$\downarrow$", "markersize": 10, "linestyle": "", "color": style["color"]}
    axes.plot([r[x] for r in limits], [r["ser_high"] for r in limits], **arrows)


def _style_numbers(rows: list[Row]) -> dict[str, int]:
    """A built-in kind always looks the same. Users' own take the looks that are left over."""
    names = dict.fromkeys(row["detector"] for row in rows)
    numbers = {name: DETECTORS.index(name) for name in names if name in DETECTORS}
    free = (n for n in count() if n not in numbers.values())
    return numbers | {name: next(free) for name in names if name not in numbers}


def draw(axes: Any, rows: list[Row], x: str) -> None:
    """A curve for each detector and each value of whatever else was swept."""
    others = [name for name in varying(rows) if name != x]
    numbers = _style_numbers(rows)
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in sorted(
        (r for r in rows if r[x] is not None and math.isfinite(r[x])), key=lambda r: r[x]
    ):
        groups.setdefault(tuple(row[name] for name in others), []).append(row)
    for i, (values, group) in enumerate(groups.items()):
        suffix = "".join(f", {name} {value}" for name, value in zip(others, values, strict=True))
        line = _STYLES[i % len(_STYLES)]
        for kind in dict.fromkeys(row["detector"] for row in group):
            own, n = [row for row in group if row["detector"] == kind], numbers[kind]
            style = {"color": f"C{n}", "marker": _MARKERS[n % len(_MARKERS)], "linestyle": line}
            _draw_curve(axes, own, x, label=plain(kind) + suffix, **style)
        bound = {row[x]: row["bound"] for row in group if row["bound"] > 0}
        label = "matched-filter bound" if i == 0 else None
        axes.plot(
            [*bound],
            [*bound.values()],
            color="black",
            linestyle=line,
            linewidth=1,
            marker="_",
            label=label,
        )
    if any(row["upper_limit"] for row in rows):
        axes.plot([], [], "k", marker=r"$\downarrow$", linestyle="", label="no errors: upper limit")
    lowest = min(row["ser"] or row["ser_high"] for row in rows)
    floor = max(min(lowest, *(row["bound"] for row in rows)) / 2, lowest / 100)
    axes.set_ylim(floor, min(2 * max(row["ser_high"] for row in rows), 1.2))
    axes.set(xlabel=AXES[x], ylabel="symbol error rate", yscale="log")
    if x not in ("snr_db", "speed_kmh") and len(ticks := {row[x] for row in rows} - {None}) <= 16:
        axes.set_xticks(sorted(ticks))
    axes.grid(alpha=0.3, which="both")
    if 0 < len(axes.get_legend_handles_labels()[0]) <= _MOST_IN_LEGEND:
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _title(rows: list[Row]) -> str:
    words = {
        "delay_bins": "L = {}",
        "doppler_bins": "K = {}",
        "qam": "{}-QAM",
        "channel": "{} channel",
        "paths": "P = {}",
        "speed_kmh": "{:g} km/h",
        "snr_db": "{:g} dB",
    }
    fixed = (name for name in words if len({row[name] for row in rows}) == 1)
    return ", ".join(
        words[name].format(rows[0][name]) for name in fixed if rows[0][name] is not None
    )


def _swept(rows: list[Row]) -> list[str]:
    return [name for name in varying(rows) if name in AXES] or ["snr_db"]


def plot(rows: Iterable[Row], x: str | None = None, axes: Any = None) -> Any:
    """Draw a sweep's symbol error rates, with their intervals and the matched-filter bound.

    Args:
        rows: from `sweep`, or any choice of them.
        x: the column along the axis, such as "snr_db" or "paths"; by default the first one swept.
        axes: matplotlib Axes to draw on; by default those of a new pyplot figure.

    Returns:
        The matplotlib Figure.
    """
    rows = list(rows)
    if not rows or not all(
        isinstance(row, dict) and isinstance(row.get("ser"), float) for row in rows
    ):
        raise ValueError("rows must be some of those that sim.sweep returns")
    aliases = {"snr": "snr_db", "speed": "speed_kmh"}
    x = _swept(rows)[0] if x is None else _checks.choice("column", aliases.get(x, x), AXES)
    if axes is None:
        pyplot = _checks.need("matplotlib.pyplot", "plotting")
        _, axes = pyplot.subplots(figsize=_SIZE, constrained_layout=True)
    draw(axes, rows, x)
    axes.set_title(_title(rows), fontsize="medium")
    return axes.figure


def pictures(folder: Path, rows: list[Row]) -> dict[str, Path]:
    """One for each column that was swept."""
    return {x: folder / f"ser-vs-{x.replace('_', '-')}.png" for x in _swept(rows)}


def draw_all(folder: Path, rows: list[Row]) -> None:
    for x, path in pictures(folder, rows).items():
        with picture(path, 1, _SIZE) as (axes,):
            plot(rows, x, axes)
