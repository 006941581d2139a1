"""The channel sink's widget."""

from collections.abc import Callable
from typing import Any

import numpy as np
from PyQt5.QtCore import QRectF, Qt, QTimer
from PyQt5.QtGui import QImage, QPainter
from PyQt5.QtWidgets import QApplication, QSizePolicy, QWidget

from ..phy._spread import FLOOR_DB

# From the floor to the peak, in colours of rising lightness.
_COLOURS = np.array([(20, 16, 60), (50, 90, 150), (35, 160, 140), (130, 210, 80), (255, 235, 60)])
_MOST_TICKS = 12


def _image(decibels: np.ndarray) -> QImage:
    """Row 0 is at the bottom."""
    stops = np.linspace(FLOOR_DB, 0, len(_COLOURS))
    pixels = np.stack([np.interp(decibels[::-1], stops, part) for part in _COLOURS.T], axis=-1)
    data, (rows, columns) = pixels.astype(np.uint8).tobytes(), decibels.shape
    return QImage(data, columns, rows, 3 * columns, QImage.Format_RGB888).copy()


class _HeatMap(QWidget):
    def __init__(self, title: str, source: Callable[[], np.ndarray], period: float) -> None:
        super().__init__()
        self._title, self._source = title, source
        self.setMinimumSize(340, 220)
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)
        self._timer = QTimer(self, timeout=self.update)
        self._timer.start(round(1000 * period))

    def paintEvent(self, _: Any) -> None:
        decibels, painter = self._source(), QPainter(self)
        (rows, columns), line = decibels.shape, self.fontMetrics().height()
        plot = QRectF(self.rect()).adjusted(3.5 * line, 2 * line, -5.5 * line, -3 * line)
        scale = QRectF(plot.right() + line / 2, plot.top(), line, plot.height())

        def write(x: float, y: float, text: object) -> None:
            painter.drawText(QRectF(x - 500, y - line, 1000, 2 * line), Qt.AlignCenter, str(text))

        painter.drawImage(plot, _image(decibels))
        painter.drawImage(scale, _image(np.linspace(FLOOR_DB, 0, 64)[:, None]))
        for level in np.linspace(0, FLOOR_DB, 5):
            write(
                scale.right() + 1.8 * line,
                scale.top() + scale.height() * level / FLOOR_DB,
                f"{level:.0f} dB",
            )
        for delay in range(0, columns, -(-columns // _MOST_TICKS)):
            write(
                plot.left() + plot.width() * (delay + 0.5) / columns,
                plot.bottom() + 0.7 * line,
                delay,
            )
        for row in range(rows):
            if (row - rows // 2) % -(-rows // _MOST_TICKS) == 0:
                write(
                    plot.left() - line,
                    plot.bottom() - plot.height() * (row + 0.5) / rows,
                    row - rows // 2,
                )
        write(plot.center().x(), line, self._title)
        write(plot.center().x(), plot.bottom() + 2 * line, "Delay (samples)")
        painter.rotate(-90)
        write(-plot.center().y(), line, "Doppler (bins)")
        painter.end()


def heat_map(title: str, source: Callable[[], np.ndarray], period: float) -> QWidget:
    """`source` gives (Doppler bins, delays) in dB below the peak, zero Doppler in the middle."""
    if QApplication.instance() is None:  # Qt would abort
        raise RuntimeError("the channel sink's widget needs a QApplication: make one first")
    return _HeatMap(title, source, period)
