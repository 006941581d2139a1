"""A box of plain text that follows its last line."""

from collections.abc import Callable

from PyQt5.QtCore import QTimer
from PyQt5.QtGui import QTextCursor
from PyQt5.QtWidgets import QGroupBox, QPlainTextEdit, QVBoxLayout

from ._window import need_application

_PERIOD_MS = 100


class TextLog(QGroupBox):
    def __init__(self, title: str, source: Callable[[], list[str]]) -> None:
        need_application()
        super().__init__(title.replace("&", "&&"))
        self._source, self._shown = source, list[str]()
        self._text = QPlainTextEdit(readOnly=True)
        QVBoxLayout(self).addWidget(self._text)
        self._timer = QTimer(self, timeout=self._refresh)
        self._timer.start(_PERIOD_MS)

    def _refresh(self) -> None:
        if (lines := self._source()) != self._shown:
            self._shown = lines
            self._text.setPlainText("\n".join(lines))
            self._text.moveCursor(QTextCursor.End)
