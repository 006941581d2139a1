"""A Qt display of the channel state."""

from typing import Any

import numpy as np

from .. import phy
from ..phy._frame import check_frame
from ..phy._spread import spread_db
from ..support import _checks
from ._frames import FrameBlock, Frames, Port


class channel_sink(FrameBlock):
    """Show the latest frame's channel as a heat map over delay and Doppler.

    Args:
        update_time: seconds between pictures.
    """

    def __init__(self, frame: phy.Frame, name: str = "Channel", update_time: float = 0.2) -> None:
        super().__init__("otfs_channel_sink", [Port.state(check_frame(frame))], [])
        self._title, self._period = str(name), _checks.real("update_time", update_time, 0.01, 3600)
        self._latest = _Latest(frame)
        self._widget = None

    def process(self, state: Frames, _: Frames) -> None:
        self._latest.paths = phy.unpack_state(self._latest.frame, state[-1])[0]

    def widget(self) -> Any:
        """The QWidget. Call this from the GUI's thread, once there is a QApplication."""
        if self._widget is None:
            _checks.need("PyQt5.QtWidgets", "the channel sink")
            from ._heat_map import heat_map

            self._widget = heat_map(self._title, self._latest.picture, self._period)
        return self._widget


class _Latest:
    """Shared by the scheduler's thread and the GUI's."""

    def __init__(self, frame: phy.Frame) -> None:
        self.frame, self.paths = frame, phy.Paths(0, 0, 0)

    def picture(self) -> np.ndarray:
        return spread_db(self.frame, self.paths, min(self.frame.cp_len + 1, self.frame.delay_bins))
