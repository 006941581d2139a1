"""Keeps a display in sight."""

from PyQt5.QtCore import QSize
from PyQt5.QtWidgets import QApplication, QScrollArea, QWidget

_DECORATION = QSize(60, 80)  # what a window manager's frame and panel may take of the screen


def need_application() -> None:
    if QApplication.instance() is None:  # Qt would abort
        raise RuntimeError("a widget needs a QApplication: make one first")


def make_room(widget: QWidget) -> None:
    """Companion opens a small window that scrolls. Enlarge it, if it hides any of its contents."""
    window = widget.window()
    area = window.findChild(QScrollArea)
    if not (area and area.widget() and area.isAncestorOf(widget) and window.layout()):
        return
    edges = window.contentsMargins() + window.layout().contentsMargins()
    least = area.widget().minimumSizeHint().grownBy(edges)
    if window.size().expandedTo(least) != window.size():
        screen = QApplication.desktop().availableGeometry(window).size() - _DECORATION
        liked = area.widget().sizeHint().grownBy(edges).boundedTo(screen)
        window.resize(liked.expandedTo(least).expandedTo(window.size()))
