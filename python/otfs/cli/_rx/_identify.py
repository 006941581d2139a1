"""Finds which profile and sideband a sound has, by receiving it with each until one works."""

import math
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from ... import link
from ...captures.recordings import DownTuner
from ...link.receiver.stages import BAD
from ._input import Input
from ._tuning import Tuning

_ENOUGH_BAD = 3  # bursts, which settle it as one good packet does


class _Trial:
    def __init__(self, tuning: Tuning, antennas: int) -> None:
        self.tuning, self.good, self.bad = tuning, 0, 0
        self.first_s = math.inf  # when the first burst starts
        self._tune = DownTuner(tuning.rate, tuning.profile.sample_rate, tuning.shift, antennas)
        self._receiver = link.Receiver(tuning.profile, antennas=antennas)

    def add(self, piece: np.ndarray | None) -> None:
        """None ends the stream."""
        if piece is None:
            bursts = self._receiver(self._tune.flush()) + self._receiver.flush()
        else:
            bursts = self._receiver(self._tune(piece)) if piece.size else []
        for burst in bursts:
            self.first_s = min(self.first_s, burst.position / self.tuning.profile.sample_rate)
            self.bad += burst.status == BAD
            self.good += burst.status != BAD


def identify(source: Input, tunings: list[Tuning]) -> Tuning | None:
    """Return the tuning that finds the first packet, or else the most bad bursts, if any.

    It leaves the source unread.
    """
    trials = [_Trial(tuning, len(source.antennas)) for tuning in tunings]
    with source.ended_by_signal():
        for piece in chain(source.preview(), [None]):
            for trial in trials:
                trial.add(piece)
            if any(trial.good or trial.bad >= _ENOUGH_BAD for trial in trials):
                break
    if good := [trial for trial in trials if trial.good]:
        return min(good, key=lambda trial: trial.first_s).tuning
    best = max(trials, key=lambda trial: trial.bad)
    return best.tuning if best.bad else None


def watch_others(source: Input, tunings: list[Tuning], note: Callable[[str], None]) -> None:
    """While the source is read, say once of each other tuning that it finds packets too."""
    trials = [_Trial(each, len(source.antennas)) for each in tunings if each != source.tuning]

    def watch(piece: np.ndarray | None) -> None:
        for trial in [*trials]:
            trial.add(piece)
            if trial.good:
                trials.remove(trial)
                name, _, _, shift, _ = trial.tuning
                flags = f"--profile {name}"
                if name == source.tuning.name:
                    flags += f" --shift {shift:g}" + " --channels 2" * (
                        source.recording.channels == 2
                    )
                note(f"it also holds packets that are left out here: read those with {flags}")

    source.watcher = watch


def notes_on(tuning: Tuning, tunings: list[Tuning]) -> Iterator[str]:
    """Say what was found out, by choosing this one."""
    if any(other.name != tuning.name for other in tunings):
        yield f"its profile is {tuning.name}"
    if tuning.shift < 0 < tunings[0].shift:
        yield (
            "its spectrum is mirrored, so the two radios are on opposite sidebands (USB and LSB): "
            "it is read that way"
        )
