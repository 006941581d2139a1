"""Fits slowly turning paths to noisy samples of the channel's taps."""

from dataclasses import dataclass

import numpy as np

from .. import phy

_SPACING = 0.75  # Doppler bins between the paths of a tap; under 1, as taps do not repeat
_SIGNIFICANT = 10.0  # noise passes this multiple of its mean in 1 cell of 20,000
_DYNAMIC_RANGE = 1e-4


def power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real) + np.square(values.imag)


@dataclass(frozen=True)
class Fit:
    paths: phy.Paths
    noise_var: np.ndarray  # of one received sample, for each frame
    error_share: np.ndarray  # the paths' own error, as a share of that noise

    def __getitem__(self, frames: list[int]) -> "Fit":
        return Fit(self.paths[np.array(frames)], self.noise_var[frames], self.error_share[frames])


class Smoother:
    """Wiener smoothing under a prior that is measured afresh for each frame.

    The prior is a power for each tap, spread evenly over the narrowest Doppler band that holds
    all that stands out of the noise.

    Args:
        times: when the taps were sampled, in samples after the prefix.
        energies: the known signal's energy behind each sample; its noise variance is sigma^2 over
            that.
        reach: how many bins from the strongest path there can be others. Beyond a guard lies data.
    """

    def __init__(
        self, frame: phy.Frame, times: np.ndarray, energies: np.ndarray, reach: float = np.inf
    ) -> None:
        self._reach = reach
        self._bins = frame.doppler_bins
        self._turns = times / frame.symbols
        self._roots = np.sqrt(energies)
        self._frequencies = np.arange(-self._bins, self._bins) / 2
        step = np.diff(self._turns).mean()
        place = (self._turns - self._turns[0] + step) / (np.ptp(self._turns) + 2 * step)
        window = np.sin(np.pi * place) ** 2 * energies
        window /= np.linalg.norm(window / self._roots)  # so that noise keeps its variance
        self._analysis = (window[:, None] * self._tones(-self._frequencies).T).astype(np.complex64)
        self._bases: dict[int, tuple[np.ndarray, ...]] = {}

    def _tones(self, frequencies: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * np.outer(frequencies, self._turns))

    def spectrum(self, taps: np.ndarray) -> np.ndarray:
        """Power against Doppler, in half bins: (..., times) to (..., 2 K)."""
        return power(taps @ self._analysis)

    @staticmethod
    def noise_floor(spectrum: np.ndarray) -> np.ndarray:
        """From the weakest quarter of each frame's cells, which paths have not reached."""
        cells = spectrum[..., ::2].reshape(len(spectrum), -1)
        quarter = cells.shape[1] // 4
        return np.partition(cells, quarter, axis=1)[:, quarter] / np.float32(-np.log(0.75))

    def band(self, spectrum: np.ndarray, noise_var: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centre and half-width, in bins, of the shortest arc that holds every path."""
        strongest = spectrum.max(axis=1)
        peak = strongest.max(axis=1)
        floor = np.minimum(np.maximum(_SIGNIFICANT * noise_var, _DYNAMIC_RANGE * peak), peak / 2)
        size = strongest.shape[1]
        if self._reach < size / 4:
            apart = (
                np.arange(size) - strongest.argmax(axis=1)[:, None] + size // 2
            ) % size - size // 2
            strongest = np.where(np.abs(apart) <= 2 * self._reach, strongest, 0)
        places = np.arange(2 * size)
        occupied = np.tile(strongest >= floor[:, None], 2)
        gaps = (places - np.maximum.accumulate(np.where(occupied, places, 0), axis=1))[:, size:]
        width = size - 1 - gaps.max(axis=1)
        centre = (gaps.argmax(axis=1) + 1 + width / 2) % size / 2 - self._bins / 2
        # With next to no gap, where it falls is chance.
        return np.where(width >= size - 3, 0, centre), width / 4

    def _basis(self, side: int) -> tuple[np.ndarray, ...]:
        """The singular value decomposition for 2 * side + 1 paths of unit total power."""
        if side not in self._bases:
            doppler = np.arange(-side, side + 1) * _SPACING
            model = self._roots[:, None] * self._tones(doppler).T / np.sqrt(len(doppler))
            left, values, right = np.linalg.svd(model, full_matrices=False)
            self._bases[side] = (
                left.conj().astype(np.complex64),
                (values**2).astype(np.float32),
                (right.conj() / values[:, None] / np.sqrt(len(doppler))).astype(np.complex64),
            )
        return self._bases[side]

    def __call__(self, taps: np.ndarray, noise_var: np.ndarray | None = None) -> Fit:
        """Fit (frames, taps, times) samples; the noise is measured from them unless it is given."""
        frames, count, times = taps.shape
        spectrum = self.spectrum(taps)
        noise = self.noise_floor(spectrum) if noise_var is None else noise_var.astype(np.float32)
        centre, half_width = self.band(spectrum, noise)
        sides = np.ceil(np.maximum(half_width, 0.5) / _SPACING).astype(int)
        white = taps * (self._tones(-centre) * self._roots).astype(np.complex64)[:, None]
        energy = power(white).sum(axis=(1, 2))

        most = sides.max()
        gain = np.zeros((frames, count, 2 * most + 1), np.complex64)
        error_share = np.zeros(frames, np.float32)
        for side in np.unique(sides):
            chosen = sides == side
            analysis, strength, synthesis = self._basis(side)
            parts = white[chosen] @ analysis
            seen = power(parts)
            # What the band cannot explain is a better measure of the noise, if there is enough.
            spare = count * (times - len(strength))
            if noise_var is None and spare >= 24:
                noise[chosen] = (energy[chosen] - seen.sum(axis=(1, 2))) / spare
            noise[chosen] = np.maximum(
                noise[chosen], 1e-6 * energy[chosen] / np.sum(self._roots**2) + 1e-20
            )
            floor = noise[chosen, None, None]
            tap_power = np.maximum((seen - floor) @ strength / (strength @ strength), 0)
            signal = tap_power[..., None] * strength
            trust = signal / (signal + floor)
            gain[chosen, :, most - side : most + side + 1] = (parts * trust) @ synthesis
            error_share[chosen] = trust.sum(axis=(1, 2)) / np.sum(self._roots**2)
        doppler = centre[:, None] + np.arange(-most, most + 1) * _SPACING
        delay = np.repeat(np.arange(count), 2 * most + 1)
        return Fit(
            phy.Paths(gain.reshape(frames, -1), delay, np.tile(doppler, count)), noise, error_share
        )
