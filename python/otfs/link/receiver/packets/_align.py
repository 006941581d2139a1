"""Turns a packet's candidate into a frame: free of DC, on frequency, on time, and of unit power."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....phy.estimate import frontend
from ....phy.grid import dimensions
from ...format import BurstShape, Profile, formats_of, is_for_reverberation
from ..search import Candidate
from ..stages import Aligned, AntennaReport, estimator_for

_SURE_CONTRAST = 25.0  # a pilot contrast that the wrong format does not reach
_CLEAR_CONTRAST = 20.0  # and one that data, at a wrong timing, do not
# The pilot words can tell CFO aliases apart only in slots shorter than this many times
# (word length * sqrt(repeats)).
_LONGEST_SLOT = 1.0
_FAR_OFF = 0.75  # pilot rates: a CFO error from which the timing is spoilt
_USELESS_PREDICTION = 1.0  # a preamble residual that predicting zeros would match
_MOST_NOISE_ALONE = 0.25  # the share of noise up to which an antenna counts as good
_EITHER_FORMAT = 0  # lets the kernel take the format whose pilot stands out more


@dataclass(slots=True)
class AlignedPacket(Aligned):
    """A packet's alignment, with the alternatives that retries can try.

    Attributes:
        preamble_residual: the share of the preamble's power that the pilots' channel fails to
            predict at this CFO.
        rival_cfo: another CFO that is nearly as likely, or NaN.
        runner_up: the alignment in the other burst format, unless the pilot leaves no doubt.
    """

    preamble_residual: float
    rival_cfo: float
    runner_up: AlignedPacket | None = None

    @property
    def is_surely_a_burst(self) -> bool:
        """In a room no preamble is clear, but a faint one and a clear pilot together are."""
        return self.candidate.has_clear_preamble or (
            self.candidate.score > 0
            and self.contrast > _CLEAR_CONTRAST
            and is_for_reverberation(self.estimator.format.profile)
        )


def _most_alias(profile: Profile) -> int:
    """By how many pilot rates the preamble's CFO can be wrong.

    The two chirps can each match a different echo, and the delay between those then looks like CFO.
    """
    most = min(profile.max_delay / len(profile.preamble), 2 * profile.max_cfo / profile.symbol_rate)
    return math.ceil(most * profile.delay_bins) + 2


class Aligner:
    """Finds the format, timing and CFO from the pilots, since the short preamble may be faded.

    Attributes:
        skipped: how many of a candidate's first samples the kernel is not given.
        settled_limits: a first alignment stands if its contrast is above the first of these, and if
            its change of CFO, in Doppler bins, and its preamble residual are within the others.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile, shape = profile, BurstShape(profile)
        self._estimators = {each.number: estimator_for(each) for each in formats_of(profile)}
        # One slot's length of the preamble's end is enough to show a full turn at the pilot rate.
        count = min(profile.delay_bins, len(shape.preamble))
        preamble, taps = np.pad(shape.preamble, (profile.max_delay, 0)), profile.max_delay + 1
        known = preamble[len(preamble) - count + np.arange(count) - np.arange(taps)[:, None]]
        self.skipped = shape.frame_start - shape.lead - shape.step * count
        self._pilot_rate = 1 / (shape.step * profile.delay_bins)  # in cycles a sample
        self._most_off = (most_alias := _most_alias(profile)) * self._pilot_rate
        self._per_bin = self._pilot_rate / profile.doppler_bins
        self.settled_limits = _SURE_CONTRAST, _FAR_OFF * profile.doppler_bins, _USELESS_PREDICTION
        repeats = profile.guard_delay * profile.doppler_bins
        self.kernel = frontend.Aligner(
            dimensions(profile.frame),
            shape.step,
            profile.max_delay,
            shape.pulse,
            [each.reader for each in self._estimators.values()],
            known,
            min(each.least_contrast for each in self._estimators.values()),
            most_alias,
            profile.delay_bins < _LONGEST_SLOT * (profile.guard_delay + 1) * repeats**0.5,
        )

    def __call__(self, candidate: Candidate) -> AlignedPacket:
        """Align in the format whose pilot stands out more."""
        return self.chosen(self._align(candidate, _EITHER_FORMAT, candidate.cfo))

    def chosen(self, first: AlignedPacket) -> AlignedPacket:
        """Go on from the kernel's alignment at the preamble's CFO."""
        first, candidate = self._settled(first), first.candidate
        others = [n for n, each in self._estimators.items() if each is not first.estimator]
        if first.contrast > _SURE_CONTRAST or not others:
            return first
        both = first, self._settled(self._align(candidate, others[0], candidate.cfo))
        better, worse = sorted(both, key=lambda each: (not each.has_pilot, -each.contrast))
        better.runner_up = None if better.contrast > _SURE_CONTRAST else worse
        return better

    def other_format(self, aligned: AlignedPacket) -> Iterator[AlignedPacket]:
        if aligned.runner_up:
            yield aligned.runner_up

    def other_carriers(
        self, aligned: AlignedPacket, aliases: tuple[int, ...] = (1, -1)
    ) -> Iterator[AlignedPacket]:
        """Align at the rival CFO, and then at these numbers of pilot rates from the present one."""
        carriers = [] if math.isnan(aligned.rival_cfo) else [aligned.rival_cfo]
        carriers += [aligned.cfo + alias * self._pilot_rate for alias in aliases]
        for cfo in carriers:
            number = aligned.estimator.format.number
            yield self._align(aligned.candidate, number, cfo, is_centred=True)

    def each_antenna(self, aligned: AlignedPacket) -> Iterator[AlignedPacket]:
        """Align on each good antenna alone, the best first, and on each that was left out.

        That helps where another's pilots look fine but its data do not, as when it is unplugged
        during the burst, or where the antennas' echoes together overfill the window of taps. An
        antenna that was left out may only have seemed poor, at a timing that a broken one set.
        """
        report, candidate = aligned.antennas, aligned.candidate
        if report is None:
            return
        for noise, r in sorted((noise, r) for r, noise in enumerate(report.noise)):
            if report.leaves_out(r) or (noise < _MOST_NOISE_ALONE and len(aligned.branches) > 1):
                alone = self(candidate._replace(samples=candidate.samples[r : r + 1]))
                alone.candidate, alone.antennas = candidate, report.alone(r)
                yield alone

    def _settled(self, aligned: AlignedPacket) -> AlignedPacket:
        """Align again, if the preamble's CFO proves to be far out."""
        candidate = aligned.candidate
        if not aligned.has_pilot:
            return aligned
        found = aligned.estimator.format
        if abs(aligned.cfo - candidate.cfo) > _FAR_OFF * self._pilot_rate:
            aligned = self._align(candidate, found.number, aligned.cfo)
        if found.word is None or not aligned.preamble_residual > _USELESS_PREDICTION:
            return aligned
        # A CFO error of one cycle in a word looks like the same word with another delay.
        word_rate = 1 / (self._profile.samples_per_symbol * len(found.word))
        others = [
            self._align(candidate, found.number, cfo)
            for cfo in (aligned.cfo - word_rate, aligned.cfo + word_rate)
            if abs(cfo - candidate.cfo) <= self._most_off
        ]
        measured = [each for each in others if each.preamble_residual > 0]
        best = min([aligned, *measured], key=lambda each: each.preamble_residual)
        return best if best.preamble_residual < aligned.preamble_residual / 3 else aligned

    def _align(
        self, candidate: Candidate, number: int, cfo: float, is_centred: bool = False
    ) -> AlignedPacket:
        """Align at `cfo`. Unless `is_centred`, first move that to the Doppler band's centre."""
        frame = self._profile.frame
        heard = candidate.samples[:, self.skipped :]
        samples = np.empty((len(heard), frame.samples + self._profile.max_delay), np.complex64)
        found = self.kernel.align(heard, cfo, is_centred, number, samples)
        return self.described(candidate, cfo, found, samples)

    def described(
        self, candidate: Candidate, cfo: float, found: Any, samples: np.ndarray
    ) -> AlignedPacket:
        """Wrap what the kernel found at this CFO."""
        number, _, outside, contrast, bins, rival, residual, branches, report = found
        return AlignedPacket(
            candidate,
            candidate.position,
            self._estimators[number],
            samples[:branches],
            cfo + bins * self._per_bin,
            contrast,
            outside,
            report and AntennaReport(*report),
            residual,
            cfo + rival * self._per_bin,
        )
