"""The Qt displays. They ask for their data on a timer, so they never hold up a flowgraph."""

from ...support._checks import need

need("PyQt5.QtWidgets", "a display")
