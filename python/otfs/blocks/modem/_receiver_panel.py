"""All that the receiver block shows."""

from collections.abc import Callable

import numpy as np
from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QPainter
from PyQt5.QtWidgets import QGridLayout, QLabel, QSizePolicy, QWidget

from ...link.format import doppler_bin_hz
from ..widgets import COLOURS, HeatMap, Plot, StripChart, linear_axis, need_application
from ._monitor import Monitor

_PERIOD_S = 0.07
_REACH = 1.6  # a little beyond 64-QAM's corners


class _Constellation(Plot):
    def __init__(self, title: str, source: Callable[[], np.ndarray], period: float) -> None:
        super().__init__(title, period)
        self._source = source

    def draw(self, painter: QPainter) -> None:
        axes = (linear_axis(label, -_REACH, _REACH) for label in ("In-phase", "Quadrature"))
        canvas, symbols = self.canvas(painter, next(axes), next(axes), True), self._source()
        canvas.draw_data(symbols.real, symbols.imag, COLOURS[0], is_joined=False)


def _unit(size: float, units: dict[str, float]) -> tuple[str, float]:
    """The largest of these rising units in which the size is at least 1, or else the first."""
    fitting = [pair for pair in units.items() if size >= pair[1]]
    return fitting[-1] if fitting else next(iter(units.items()))


class ReceiverPanel(QWidget):
    def __init__(self, monitor: Monitor) -> None:
        need_application()
        super().__init__()
        profile = monitor.profile
        delay_s, doppler_hz = 1 / profile.symbol_rate, doppler_bin_hz(profile)
        time_name, time_unit = _unit(delay_s * profile.max_delay, {"µs": 1e-6, "ms": 1e-3})
        shift_name, shift_unit = _unit(doppler_hz * profile.doppler_bins / 4, {"Hz": 1, "kHz": 1e3})
        rate_name, rate_unit = _unit(profile.symbol_rate / 10, {"bit/s": 1, "kbit/s": 1e3})
        plots = (
            _Constellation("Equalised symbols", monitor.symbols, _PERIOD_S),
            HeatMap(
                "Estimated channel, with its reflectors",
                monitor.picture,
                _PERIOD_S,
                (f"Delay ({time_name})", delay_s / time_unit),
                (f"Doppler ({shift_name})", doppler_hz / shift_unit),
            ),
            StripChart(
                "Goodput", rate_name, lambda: [("", monitor.goodput() / rate_unit)], _PERIOD_S
            ),
        )
        status = QLabel(monitor.status(), alignment=Qt.AlignCenter)
        status.setStyleSheet("font-weight: bold")
        status.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(status, 1, 0, 1, len(plots))
        for column, plot in enumerate(plots):
            layout.addWidget(plot, 0, column)
        self._timer = QTimer(self, timeout=lambda: status.setText(monitor.status()))
        self._timer.start(round(1000 * _PERIOD_S))
