"""Receives a stream whose rx_rate tag may differ from the profile's sample rate."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...captures.recordings import DownTuner, check_rate
from ...link.format import sound_shifts
from ...link.receiver import ReceiveChain
from ...link.receiver.stages import Reception

_SAME = 1e-5  # a smaller relative difference is a clock error, which the receiver tolerates
_CLOSE = 2e-3  # a tag this close to the profile's rate is trusted: no resampler has such a ratio


class Found(NamedTuple):
    reception: Reception
    position: int  # in the block's input
    rate: float  # of that input


class _Branch:
    """The stream from `origin` on, taken to be at `rate`, with the signal at `shift_hz`."""

    def __init__(self, chain: ReceiveChain, rate: float, origin: int, shift_hz: float = 0) -> None:
        self._chain = chain
        self._tune = DownTuner(rate, chain.profile.sample_rate, shift_hz, chain.antennas)
        self.rate, self._origin = rate, origin

    def push(self, samples: np.ndarray, last: bool, more_follows: bool = False) -> Iterator[Found]:
        ratio = self.rate / self._chain.profile.sample_rate
        for reception in self._chain.push(self._tune(samples, last), last, more_follows):
            yield Found(
                reception, self._origin + round(reception.burst.position * ratio), self.rate
            )


class RateFollower:
    """Follows rx_rate tags.

    A resampler upstream leaves the radio's tag unchanged, so a tag may be wrong. The stream is
    therefore received at both the tagged rate and the profile's, until one gives a packet.

    With an `audio_rate` the stream is sound, and tags are ignored. Sound from an SSB radio is
    always received on both sidebands.
    """

    def __init__(self, new_chain: Callable[[], ReceiveChain], audio_rate: float = 0) -> None:
        self._new_chain, chain = new_chain, new_chain()
        self._none = np.empty((chain.antennas, 0), np.complex64)
        self._least = chain.profile.symbol_rate
        self._tagged = self._own = chain.profile.sample_rate
        self._branches, self._position = [_Branch(chain, self._own, 0)], 0
        self._is_sound = bool(audio_rate)
        if audio_rate:
            shifts = sound_shifts(chain.profile)
            self._branches = [_Branch(new_chain(), audio_rate, 0, shift) for shift in shifts]

    @property
    def rate(self) -> float:
        """The likeliest sample rate of the stream."""
        return self._branches[0].rate

    def follow(self, rate: float) -> list[Found]:
        """Take this rate from the next sample on, and return the bursts that were still held.

        Raises ValueError, having changed nothing, if the rate cannot hold the signal.
        """
        if self._is_sound or abs(rate - self._tagged) <= _SAME * self._own:
            return []
        self._tagged = rate
        check_rate(rate, self._least, self._own)
        rates = [rate] if abs(rate - self._own) <= _CLOSE * self._own else [rate, self._own]
        branches = [_Branch(self._new_chain(), each, self._position) for each in rates]
        held = [*self.push(self._none, last=True)]
        self._branches = branches
        return held

    def push(self, samples: np.ndarray, last: bool, more_follows: bool = False) -> Iterable[Found]:
        """Return the bursts that these (antennas, n) samples complete."""
        self._position += samples.shape[1]
        if len(self._branches) == 1:
            return self._branches[0].push(samples, last, more_follows)
        results = [[*branch.push(samples, last)] for branch in self._branches]
        if self._is_sound:
            return sorted((each for found in results for each in found), key=lambda f: f.position)
        for branch, found in zip(self._branches, results, strict=True):
            if any(f.reception.burst.payload is not None for f in found):
                self._branches = [branch]
                return found
        return results[0]
