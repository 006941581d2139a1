"""Finds which profile and sideband a sound has, by receiving it with each until one works."""

from collections.abc import Iterable, Iterator

import numpy as np

from ... import link
from ...captures.recordings import DownTuner
from ._input import Input
from ._tuning import Tuning

_ENOUGH = 3  # the points that settle it. A good packet has them all, and a bad burst has one


class _Trial:
    def __init__(self, tuning: Tuning, antennas: int) -> None:
        self.tuning, self.points = tuning, 0
        self._tune = DownTuner(tuning.rate, tuning.profile.sample_rate, tuning.shift, antennas)
        self._receiver = link.Receiver(tuning.profile, antennas=antennas)

    def add(self, piece: np.ndarray | None) -> None:
        """None ends the stream."""
        bursts = self._receiver(self._tune.flush() if piece is None else self._tune(piece))
        bursts += self._receiver.flush() if piece is None else []
        self.points += sum(1 if burst.status == "bad" else _ENOUGH for burst in bursts)


def _to_the_end(pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray | None]:
    yield from (piece for piece in pieces if piece.size)
    yield None


def identify(source: Input, tunings: list[Tuning]) -> Tuning | None:
    """Return the tuning with which bursts are found, if any. It leaves the source unread."""
    trials = [_Trial(tuning, len(source.antennas)) for tuning in tunings]
    with source.ended_by_signal():
        for piece in _to_the_end(source.preview()):
            for trial in trials:
                trial.add(piece)
            if (best := max(trials, key=lambda trial: trial.points)).points >= _ENOUGH:
                break
    return best.tuning if best.points else None


def notes_on(tuning: Tuning, tunings: list[Tuning]) -> Iterator[str]:
    """Say what was found out, by choosing this one."""
    if any(other.name != tuning.name for other in tunings):
        yield f"its profile is {tuning.name}"
    if tuning.shift < 0 < tunings[0].shift:
        yield (
            "its spectrum is mirrored, so the two radios are on opposite sidebands (USB and LSB): "
            "it is read that way"
        )
