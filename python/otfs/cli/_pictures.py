"""What --plot draws."""

from typing import Any

import numpy as np

from .. import link, phy
from ..link.format._pilot import pilots_of
from ..phy._spread import FLOOR_DB, doppler_axis, spread_db
from ..support._figure import picture
from ._rx_log import Log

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


def draw_reception(path: str, profile: link.Profile, log: Log) -> None:
    with picture(path, 3) as (points, channel, snr):
        equalised, detected = [np.empty(0)], [np.empty(0)]
        for reception in log.recent:
            burst, received = (
                reception.burst,
                phy.demodulate(profile.frame, reception.attempt.aligned.frame),
            )
            pilots = pilots_of(profile, reception.attempt.aligned.burst_format)
            linear = phy.Detector("mmse", profile.frame, pilots=pilots)
            found = linear(received, burst.paths, reception.attempt.estimate.effective_noise)
            equalised.append(found.soft[profile.data_cells])
            detected.append(burst.symbols)
        for symbols in (equalised, detected):
            _constellation(
                points, "Equalised (blue) and detected (orange)", np.concatenate(symbols), 1.5
            )
        if log.recent:
            steps = 1e6 / profile.symbol_rate, profile.symbol_rate / profile.frame.symbols
            _channel(
                channel, profile.frame, log.recent[-1].burst.paths, profile.max_delay + 1, steps
            )
        channel.set(
            title="Last burst's channel", xlabel="delay in the window (µs)", ylabel="Doppler (Hz)"
        )
        position, level, good = np.array(log.trace, float).reshape(-1, 3).T
        for chosen, style, label in ((good > 0, "C0.", "good"), (good == 0, "C3x", "bad")):
            snr.plot(position[chosen] / profile.sample_rate, level[chosen], style, label=label)
        snr.set(title="SNR of each burst", xlabel="time (s)", ylabel="dB")
        snr.grid(alpha=0.3)
        snr.legend()
        points.figure.suptitle(f"{log.good} packets good, {log.bad} bad")
