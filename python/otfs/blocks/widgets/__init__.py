"""The Qt displays. They poll for their data on a timer, so they never hold up a flowgraph."""

# ruff: noqa: E402
from ...support.checks import need

need("PyQt5.QtWidgets", "a display")

from ._heat_map import HeatMap
from ._plot import COLOURS, Plot, linear_axis
from ._strip_chart import ErrorChart, StripChart
from ._text_log import TextLog
from ._window import need_application
