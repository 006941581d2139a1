"""What --plot draws."""

from typing import Any

import numpy as np

from .. import link, phy
from ..link.format._profile import doppler_bin_hz
from ..link.receiver._inspect import Inspector
from ..link.receiver._result import MISSED
from ..phy._spread import FLOOR_DB, doppler_axis, spread_db
from ..support._figure import picture
from ._rx_log import Log
from ._rx_report import Scales

MOST_SYMBOLS = 20000


def _constellation(axes: Any, title: str, symbols: np.ndarray, reach: float) -> None:
    shown = symbols[-MOST_SYMBOLS:]
    axes.plot(shown.real, shown.imag, ".", markersize=3, alpha=0.35, markeredgewidth=0)
    axes.set(title=title, xlabel="I", ylabel="Q", xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_aspect("equal")


def _channel(
    axes: Any, frame: phy.Frame, paths: phy.Paths, delays: int, steps: tuple[float, float] = (1, 1)
) -> None:
    """`steps` is the size of a cell, in the axes' units."""
    edges = np.r_[doppler_axis(frame), doppler_axis(frame)[-1] + 1] - 0.5
    mesh = axes.pcolormesh(
        (np.arange(delays + 1) - 0.5) * steps[0],
        edges * steps[1],
        spread_db(frame, paths, delays),
        vmin=FLOOR_DB,
        vmax=0,
    )
    axes.figure.colorbar(mesh, ax=axes, label="dB")


def draw_loopback(
    path: str,
    frame: phy.Frame,
    received: np.ndarray,
    soft: np.ndarray,
    paths: phy.Paths,
    title: str,
) -> None:
    with picture(path, 3) as (before, after, channel):
        _constellation(before, "Demodulated symbols", received, 3)
        _constellation(after, "After detection (posterior means)", soft, 1.5)
        _channel(channel, frame, paths, frame.cp_len + 1)
        channel.set(
            title="First frame's channel", xlabel="delay (samples)", ylabel="Doppler (bins)"
        )
        before.figure.suptitle(title)


def _tracks(delays: Any, dopplers: Any, profile: link.Profile, log: Log, scales: Scales) -> None:
    """Each reflector of each burst is a dot, the stronger the darker."""
    columns = ("path_m", "speed_m_s") if scales.carrier else ("delay_s", "doppler_hz")
    points = [
        (
            burst.position / profile.sample_rate,
            *map(scales.reflector(each, burst).get, ("power_db", *columns)),
        )
        for burst in log.kept
        for each in burst.reflectors
    ]
    table = np.array(points, float).reshape(-1, 4)
    time, level, delay, doppler = table[table[:, 1].argsort()].T
    labels = (
        ("extra path (m)", "speed of approach (m/s)")
        if scales.carrier
        else ("delay (µs)", "Doppler (Hz)")
    )
    values = delay * (1 if scales.carrier else 1e6), doppler
    for axes, value, label in zip((delays, dopplers), values, labels, strict=True):
        dots = axes.scatter(time, value, 9, level, cmap="viridis_r", vmin=-30, vmax=0, linewidths=0)
        axes.set(title="Reflectors, against the strongest", xlabel="time (s)", ylabel=label)
        axes.grid(alpha=0.3)
    dopplers.figure.colorbar(dots, ax=dopplers, label="dB")


def _levels(axes: Any, profile: link.Profile, log: Log) -> None:
    position, level, good = np.array(log.trace, float).reshape(-1, 3).T
    poor = "doubtful" if profile.framing == "raw" else "bad"
    for chosen, style, label in ((good > 0, "C0.", "good"), (good == 0, "C3x", poor)):
        axes.plot(position[chosen] / profile.sample_rate, level[chosen], style, label=label)
    if missed := log.places[MISSED]:
        place = {"transform": axes.get_xaxis_transform(), "colors": "0.5", "linestyles": ":"}
        axes.vlines(np.divide(missed, profile.sample_rate), 0, 1, label="missed", **place)
    axes.set(title="SNR of each burst", xlabel="time (s)", ylabel="dB")
    axes.grid(alpha=0.3)
    axes.legend()


def draw_reception(path: str, profile: link.Profile, log: Log, scales: Scales, title: str) -> None:
    inspector = Inspector(profile)
    with picture(path, 3, rows=2) as (points, channel, snr, delays, dopplers, last):
        for symbols in (
            map(inspector.equalised, log.recent),
            (r.burst.symbols for r in log.recent),
        ):
            shown = np.concatenate([np.empty(0), *symbols])
            _constellation(points, "Equalised (blue) and detected (orange)", shown, 1.5)
        if log.recent:
            bin_hz = doppler_bin_hz(profile)
            steps, paths = (1e6 / profile.symbol_rate, bin_hz), log.recent[-1].burst.paths
            _channel(channel, profile.frame, paths, profile.max_delay + 1, steps)
            _last_reflectors(last, log.recent[-1].burst)
        channel.set(
            title="Last burst's channel", xlabel="delay in the window (µs)", ylabel="Doppler (Hz)"
        )
        _levels(snr, profile, log)
        _tracks(delays, dopplers, profile, log, scales)
        points.figure.suptitle(title)


def _last_reflectors(axes: Any, burst: link.Burst) -> None:
    for each in burst.reflectors:
        place = (each.delay_s * 1e6, each.doppler_hz)
        share = abs(each.gain / burst.reflectors[0].gain)
        axes.plot(*place, "C0o", markersize=3 + 9 * share)
        axes.annotate(
            f"{20 * np.log10(share):.0f} dB",
            place,
            (6, 6),
            textcoords="offset points",
            fontsize="small",
        )
    axes.set(title="Last burst's reflectors", xlabel="delay (µs)", ylabel="Doppler (Hz)")
    axes.margins(0.15)
    axes.grid(alpha=0.3)
