"""Finds a burst of format 2 by its pilot words, when its preamble is lost in a fade.

Each slot's pilot word has a cyclic prefix, so it correlates with itself on any channel. That gives
the slot timing, and the CFO modulo one cycle per word. The known phase of each slot's word then
shows which slot is the first.
"""

import numpy as np

from ....phy.estimate.frontend import even_out, fold_repeats, mix_and_filter, power, whiten
from ...format import BurstShape, Profile, WordFormat

_THRESHOLD = 15.0  # the detection threshold, on a scale where noise scores about 1
_NEAR_PEAK = 0.9  # a block's best score must reach this fraction of the best in and around it
_LAGS = 4  # the number of slots over which a channel tap is taken to stay correlated
_MAX_CFO_ALIASES = 3  # the limit on ambiguous CFOs, each of which costs a decoding attempt


class WordSearch:
    """Searches one block of possible burst starts at a time. All lengths are in samples.

    Args:
        reach: the most that a block and its look-ahead may span.

    Attributes:
        block: the number of starts in a block, or 0 if this profile cannot be searched this way.
        before, after: the samples needed before a block's first start, and from that start on.
        ahead: how far past a block's first start its scores are compared.
    """

    def __init__(self, profile: Profile, reach: int) -> None:
        self._shape = shape = BurstShape(profile)
        words = WordFormat(profile)
        word, step = words.word, shape.step
        self._period, self._lag = step * profile.delay_bins, step * len(word)
        self._slots, self._pad = profile.doppler_bins, max(profile.doppler_bins // 8, 1)
        self._max_cfo = (profile.max_cfo / profile.sample_rate) + 0.25 / self._period
        self._count = max(reach // self._period - self._pad, 0)
        has_few_aliases = 2 * self._max_cfo * self._lag < _MAX_CFO_ALIASES
        self.block = self._count * self._period if has_few_aliases else 0
        self._prefix = step * profile.guard_delay
        self._first = (
            shape.frame_start + step * (profile.cp_len + profile.pilot_delay) - self._prefix
        )
        self._periods = self._count + 2 * self._pad + self._slots - 1
        self._min_score = _THRESHOLD * self._slots * self._prefix * step**0.5
        self.before, self.ahead = self._pad * self._period, self.block + self._pad * self._period
        self.after = self._first + (self._periods - self._pad) * self._period + self._lag
        rows = np.arange(len(word))
        self._correlator = word[rows - rows[:, None]].conj().astype(np.complex64)
        self._slot_derotation = words.slot_factors.conj().astype(np.complex64)

    def __call__(self, samples: np.ndarray, free: range) -> list[tuple[int, float]]:
        """Return (start, CFO) pairs to try. Starts are relative to the block, and lie in `free`.

        `samples` has a row for each antenna.
        """
        period, pad = self._period, self._pad
        signals, sums, scores = self._best_fold(samples, free)
        best = self.before + int(scores[self.before :][: self.block].argmax())
        if not scores[best] > self._min_score or scores[best] < _NEAR_PEAK * scores.max():
            return []

        turn, phase = float(np.angle(sums[best])) / (2 * np.pi), best % period
        taps = np.concatenate([self._taps(each, phase, turn / self._lag) for each in signals])
        choices = pad + np.flatnonzero(scores[phase::period][pad : pad + self._count])
        each = taps[:, choices[:, None] + np.arange(self._slots)].transpose(1, 0, 2)
        slot = int(choices[_coherence(each * self._slot_derotation).argmax()])
        offsets = sorted(((turn + n) / self._lag for n in range(-2, 3)), key=abs)
        start = slot * period + phase - self.before
        return [(start, cfo) for cfo in offsets if abs(cfo) <= self._max_cfo]

    def _best_fold(
        self, samples: np.ndarray, free: range
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """Return the signals that repeat most clearly, their correlations, and those as scores.

        The antennas share a CFO, so their correlations add in phase. One that hears only noise
        would weaken the sum, so each is also tried alone.
        """
        used = samples[:, self._first :][:, : self._periods * self._period + self._lag]
        signals = [even_out(row) for row in whiten(used)]
        pattern = self._lag, self._prefix, self._period, self._slots
        folds = [([signal], fold_repeats(signal, *pattern)) for signal in signals]
        if len(folds) > 1:
            total = np.sum([sums for _, sums in folds], axis=0)
            folds.append((signals, total * np.float32(len(signals) ** -0.5)))
        options = [(some, sums, power(sums)) for some, sums in folds]
        for _, _, scores in options:
            scores[: free.start + self.before] = scores[free.stop + self.before :] = 0
        return max(options, key=lambda each: each[2].max()) if len(options) > 1 else options[0]

    def _taps(self, signal: np.ndarray, phase: int, cfo: float) -> np.ndarray:
        """Estimate the channel taps from each slot's pilot word, as (delays, slots).

        The words' prefixes start `phase` samples into each slot period.
        """
        step, length = self._shape.step, len(self._correlator)
        baseband = mix_and_filter(signal[None], cfo, self._shape.pulse)[0]
        first = phase + step * (self._prefix // step // 2) - self._shape.lead
        rows = first + step * np.arange(length)[:, None] + self._period * np.arange(self._periods)
        return self._correlator @ baseband.take(rows, mode="clip")


def _coherence(taps: np.ndarray) -> np.ndarray:
    """Measure how well each choice's (delays, slots) taps correlate from slot to slot.

    The true first slot maximises it.
    """
    weighted = taps.conj() * power(taps).mean(axis=2, keepdims=True)
    sums = [np.einsum("cds,cds->c", weighted[..., :-n], taps[..., n:]) for n in range(1, _LAGS + 1)]
    return power(np.array(sums)).sum(axis=0)
