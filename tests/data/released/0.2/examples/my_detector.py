"""A detector of your own, in NumPy: linear MMSE by conjugate gradients, for a grid of any size.

otfs_loopback.py --detector my_detector.py:ConjugateGradient
"""

import numpy as np

from gnuradio.otfs import phy


def to_time(frame: phy.Frame, cells: np.ndarray) -> np.ndarray:
    """(frames, blocks, samples). The channel is cyclic within each slot, or within the frame."""
    slots = np.fft.ifft(cells.reshape(len(cells), frame.doppler_bins, -1), axis=1, norm="ortho")
    return slots if frame.prefix in ("slot", "zeros") else slots.reshape(len(cells), 1, -1)


def to_grid(frame: phy.Frame, samples: np.ndarray) -> np.ndarray:
    slots = samples.reshape(len(samples), frame.doppler_bins, -1)
    return np.fft.fft(slots, axis=1, norm="ortho").reshape(len(samples), -1)


def through(frame: phy.Frame, x: np.ndarray, paths: phy.Paths) -> np.ndarray:  # H x
    return phy.demodulate(frame, phy.propagate(frame, phy.modulate(frame, x), paths))


def time_taps(frame: phy.Frame, paths: phy.Paths) -> list[np.ndarray]:
    """In time the channel is r[n] = sum_d taps[d][n] s[n - d]."""
    ones = to_grid(frame, np.ones((len(paths), frame.symbols)))
    alone = (
        phy.Paths(paths.gain * (paths.delay == d), paths.delay, paths.doppler)
        for d in range(paths.delay.max() + 1)
    )
    return [to_time(frame, through(frame, ones, own)) for own in alone]


class ConjugateGradient:
    def __init__(
        self, frame: phy.Frame, qam: int, pilots: phy.Pilots | None, iterations: int = 20
    ) -> None:
        self.frame, self.iterations = frame, iterations
        self.data = ~pilots.known if pilots else True
        self.known = pilots.values if pilots else np.zeros(frame.symbols)

    def __call__(self, received: np.ndarray, paths: phy.Paths, noise_var: np.ndarray) -> np.ndarray:
        frame, taps = self.frame, time_taps(self.frame, paths)

        def matched(y: np.ndarray) -> np.ndarray:  # H^H y, on the data cells
            r = to_time(frame, y)
            s = sum(np.roll(tap.conj() * r, -d, axis=2) for d, tap in enumerate(taps))
            return self.data * to_grid(frame, s)

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (a.conj() * b).real.sum(axis=1, keepdims=True) + 1e-20

        # Solve (H^H H + noise_var I) x = H^H y, with the pilots' echoes taken out of y.
        x = np.zeros_like(received)
        direction = rest = matched(received - through(frame, x + self.known, paths))
        for _ in range(self.iterations):
            image = matched(through(frame, direction, paths)) + noise_var[:, None] * direction
            size = dot(rest, rest)
            step = size / dot(direction, image)
            x, rest = x + step * direction, rest - step * image
            direction = rest + dot(rest, rest) / size * direction
        return x
