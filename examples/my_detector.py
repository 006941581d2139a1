"""A detector of your own, in NumPy: linear MMSE by conjugate gradients, for a grid of any size.

otfs_loopback.py --detector my_detector.py:ConjugateGradient
"""

import numpy as np

from gnuradio.otfs import phy


def time_taps(frame: phy.Frame, paths: phy.Paths) -> np.ndarray:
    """(delays, frames, N): in time the channel is r[n] = sum_d taps[d, n] s[n - d]."""
    ones = np.ones((len(paths), frame.samples))
    alone = (
        phy.Paths(paths.gain * (paths.delay == d), 0 * paths.delay, paths.doppler)
        for d in range(paths.delay.max() + 1)
    )
    gains = [phy.propagate(frame, ones, own) for own in alone]
    return np.array(
        [gain[:, frame.cp_len - d :][:, : frame.symbols] for d, gain in enumerate(gains)]
    )


class ConjugateGradient:
    def __init__(
        self, frame: phy.Frame, qam: int, pilots: phy.Pilots | None, iterations: int = 20
    ) -> None:
        self.frame, self.iterations = frame, iterations
        self.data = ~pilots.known if pilots else True
        self.known = pilots.values if pilots else np.zeros(frame.symbols)

    def __call__(self, received: np.ndarray, paths: phy.Paths, noise_var: np.ndarray) -> np.ndarray:
        frame, taps = self.frame, time_taps(self.frame, paths)

        def channel(x: np.ndarray) -> np.ndarray:  # H x
            return phy.demodulate(frame, phy.propagate(frame, phy.modulate(frame, x), paths))

        def matched(y: np.ndarray) -> np.ndarray:  # H^H y, on the data cells
            r = phy.modulate(frame, y)[:, frame.cp_len :]
            s = sum(np.roll(tap.conj() * r, -d, axis=1) for d, tap in enumerate(taps))
            return self.data * phy.demodulate(frame, np.pad(s, ((0, 0), (frame.cp_len, 0))))

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (a.conj() * b).real.sum(axis=1, keepdims=True) + 1e-20

        # Solve (H^H H + noise_var I) x = H^H y, with the pilots' echoes taken out of y.
        x = np.zeros_like(received)
        direction = rest = matched(received - channel(x + self.known))
        for _ in range(self.iterations):
            image = matched(channel(direction)) + noise_var[:, None] * direction
            size = dot(rest, rest)
            step = size / dot(direction, image)
            x, rest = x + step * direction, rest - step * image
            direction = rest + dot(rest, rest) / size * direction
        return x
