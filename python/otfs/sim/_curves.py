"""SER curves from a sweep's rows."""

import math
from pathlib import Path
from typing import Any

from ._figure import picture
from ._results import Row
from ._trial import DETECTORS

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


def draw(axes: Any, rows: list[Row], x: str) -> None:
    """A curve for each detector and each value of whatever else was swept."""
    others = [name for name in varying(rows) if name != x]
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in sorted(
        (r for r in rows if r[x] is not None and math.isfinite(r[x])), key=lambda r: r[x]
    ):
        groups.setdefault(tuple(row[name] for name in others), []).append(row)
    for i, (values, group) in enumerate(groups.items()):
        suffix = "".join(f", {name} {value}" for name, value in zip(others, values, strict=True))
        line = _STYLES[i % len(_STYLES)]
        for kind in dict.fromkeys(row["detector"] for row in group):
            own, n = [row for row in group if row["detector"] == kind], DETECTORS.index(kind)
            _draw_curve(
                axes, own, x, label=kind + suffix, color=f"C{n}", marker=_MARKERS[n], linestyle=line
            )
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


def draw_all(folder: Path, rows: list[Row]) -> list[Path]:
    """One picture for each column that was swept."""
    paths = []
    for x in [name for name in varying(rows) if name in AXES] or ["snr_db"]:
        paths.append(folder / f"ser-vs-{x.replace('_', '-')}.png")
        with picture(paths[-1], 1, (7.5, 4.4)) as (axes,):
            draw(axes, rows, x)
            axes.set_title(_title(rows), fontsize="medium")
    return paths
