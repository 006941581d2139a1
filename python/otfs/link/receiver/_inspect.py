"""What the receiver saw of a burst, for displays."""

import numpy as np

from ... import phy
from ...phy._spread import spread_db
from ..format._pilot import pilots_of
from ..format._profile import Profile
from ._records import Reception


class Inspector:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._equalisers: dict[int, phy.Detector] = {}  # by burst format

    def equalised(self, reception: Reception) -> np.ndarray:
        """The data cells after linear MMSE, which shows the noise that posterior means hide."""
        profile, attempt = self._profile, reception.attempt
        if (burst_format := attempt.aligned.burst_format) not in self._equalisers:
            pilots = pilots_of(profile, burst_format)
            self._equalisers[burst_format] = phy.Detector("mmse", profile.frame, pilots=pilots)
        received = phy.demodulate(profile.frame, attempt.aligned.frame, padding=True)
        given = (received, attempt.estimate.paths, attempt.estimate.effective_noise)
        return self._equalisers[burst_format](*given).soft[profile.data_cells]

    def picture(self, reception: Reception) -> np.ndarray:
        """(K, max_delay + 1): the channel in dB below its peak, with zero Doppler in the middle."""
        return spread_db(self._profile.frame, reception.burst.paths, self._profile.max_delay + 1)
