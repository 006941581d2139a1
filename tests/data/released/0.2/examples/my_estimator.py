"""A channel estimator of your own: each cell beside the pilot that stands out is taken for a path.

otfs_sweep.py --estimator pilots my_estimator.py:Threshold
"""

import numpy as np

from gnuradio.otfs import phy


class Threshold:
    """For a single pilot cell whose guard spans all Doppler bins, as in `profile.pilots`."""

    def __init__(self, frame: phy.Frame, qam: int, pilots: phy.Pilots) -> None:
        rows, columns = frame.delay_bins, frame.doppler_bins
        place = int(np.abs(pilots.values).argmax())
        column, row = divmod(place, rows)
        guard = int(pilots.known[:rows].sum()) // 2
        doppler, delay = np.mgrid[-(columns // 2) : (columns + 1) // 2, : guard + 1].reshape(2, -1)
        self.cells = (column + doppler) % columns * rows + row + delay
        self.delay, self.doppler = delay, doppler
        # A path of unit gain has turned so far by the pilot's delay bin.
        self.echo = pilots.values[place] * np.exp(2j * np.pi * doppler * row / frame.symbols)

    def __call__(self, received: np.ndarray, noise_var: np.ndarray) -> phy.Paths:
        cells = received[:, self.cells]
        stands_out = np.abs(cells) ** 2 > 9 * noise_var[:, None]
        return phy.Paths(cells * stands_out / self.echo, self.delay, self.doppler)
