"""The receiver block's messages about each burst, for sinks to show."""

import math
import weakref
from typing import Any

import numpy as np
import pmt

from ...link.format import Profile
from ...link.receiver.measure import Inspector
from ...link.receiver.stages import Reception
from ...support import checks
from ._metadata import Metadata, pmt_dict

REPORTS, PICTURES = pmt.intern("reports"), pmt.intern("pictures")


def _floats(values: Any) -> Any:
    return pmt.init_f32vector(len(values), list(values))


def _complexes(values: Any) -> Any:
    return pmt.init_c32vector(len(values), list(values))


class Reporter:
    """Publishes reports and pictures. It computes nothing for a port that is not connected.

    Args:
        interval_s: the least time of the stream between two reports.
    """

    def __init__(self, block: Any, profile: Profile, interval_s: float) -> None:
        for port in (REPORTS, PICTURES):
            block.message_port_register_out(port)
        self._block, self._inspector = weakref.proxy(block), Inspector(profile)
        self._interval = checks.real("report_interval_s", interval_s, 0) * profile.sample_rate
        self._last, self._wanted = -math.inf, [False, False]

    def check_ports(self) -> None:
        """Look which ports are connected. That is too slow to do for each burst."""
        subscribers = map(self._block.message_subscribers, (REPORTS, PICTURES))
        self._wanted = [not pmt.is_null(each) for each in subscribers]

    def __call__(self, reception: Reception, metadata: Metadata) -> None:
        burst, block, (reports, pictures) = reception.burst, self._block, self._wanted
        if not (reports or pictures) or 0 <= burst.position - self._last < self._interval:
            return
        self._last, picture = burst.position, self._inspector.picture(reception)
        shown = metadata | {
            "status": pmt.intern(burst.status),
            "doppler_bins": pmt.from_long(len(picture)),
            "delay_bins": pmt.from_long(picture.shape[1]),
        }
        levels = _floats(np.ravel(picture).tolist())
        if pictures:
            block.message_port_pub(PICTURES, pmt.cons(pmt_dict(shown), levels))
        if reports:
            shown |= {
                "delay_s": _floats([each.delay_s for each in burst.reflectors]),
                "doppler_hz": _floats([each.doppler_hz for each in burst.reflectors]),
                "gain": _complexes([each.gain for each in burst.reflectors]),
                "picture": levels,
            }
            symbols = _complexes(self._inspector.equalised(reception).tolist())
            block.message_port_pub(REPORTS, pmt.cons(pmt_dict(shown), symbols))
