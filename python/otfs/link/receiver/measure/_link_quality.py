"""Predicts the share of packets that each modulation and code rate would deliver on a link.

Each burst's channel estimate gives an SNR at every time and frequency in it. Those are reduced to
an effective SNR, which lies between what a linear equaliser gets and what the capacity allows, and
a logistic curve turns that into a chance of loss. The mean over the bursts counts the fades.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....phy.channel import Paths
from ....phy.estimate.frontend import power
from ....phy.grid import ORDERS, qam_map
from ...format import (
    LDPC_RATES,
    MCS_FORMAT,
    BurstShape,
    Mcs,
    Profile,
    capacity,
    format_of,
    is_for_reverberation,
    mcs_table,
    rate_of,
)
from ...format.headers import Header
from ..packets import PacketVerdict
from ..stages import ChannelEstimator, Reception, estimator_for, sent_bits

MOST_LOSS = 0.035  # an MCS is advised up to this predicted loss, to deliver 95% with a margin
_NEAR_BEST = 0.015  # if no MCS does that well, one may lose this much more than the best
_TIMES, _LEAST_FREQUENCIES = 32, 16  # how many of each a burst's channel is sampled at
_MOST_KEPT = 512  # bursts
# The first so many good bursts, and then one in so many, are encoded again to measure `excess`.
_CHECKED_FIRST, _CHECK_EVERY = 16, 32
_USUAL_EXCESS = 1.15  # a sample's `excess` when no echo is hidden
_LEAST_HIDDEN = 0.011  # a smaller share of hidden power may be distortion from peak reduction
_CUT_NOISE = 3  # with this many times the usual noise, the last burst may have been cut short
_UNEXPLAINED = 0.01  # if a lost burst's chance of loss was below this, noise was not the cause


class Curve(NamedTuple):
    """The chance of losing a packet, against the effective SNR."""

    half_db: float  # at which half are lost
    capacity_weight: float  # of the capacity's SNR in the effective one, against linear MMSE's
    width_db: float  # over which the odds change by e

    def loss(self, snrs_db: np.ndarray) -> np.ndarray:
        """Each burst's chance of loss, from what `effective_snrs_db` gives."""
        effective = snrs_db[0] + self.capacity_weight * (snrs_db[1] - snrs_db[0])
        return 0.5 - 0.5 * np.tanh((effective - self.half_db) / (2 * self.width_db))


# By QAM order and LDPC rate. `./run bench advice fit` fits them, at the default effort.
_CURVES = {
    4: (
        (-4.97, 0.0, 0.38),
        (-1.99, 0.01, 0.31),
        (0.53, 0.28, 0.27),
        (2.79, 0.72, 0.28),
        (3.81, 0.81, 0.28),
        (4.74, 0.8, 0.25),
    ),
    16: (
        (-0.13, 0.3, 0.24),
        (2.86, 0.61, 0.24),
        (5.25, 0.41, 0.33),
        (8.11, 0.36, 0.3),
        (9.74, 0.47, 0.33),
        (10.94, 0.5, 0.46),
    ),
    64: (
        (2.58, 0.24, 0.31),
        (5.59, 0.3, 0.51),
        (9.42, 0.35, 0.48),
        (13.17, 0.47, 0.53),
        (14.88, 0.46, 0.58),
        (16.13, 0.39, 0.71),
    ),
}


@dataclass
class _Response:
    """A burst's frequency response. It is computed lazily, as most samples are dropped unused.

    Attributes:
        branches: each one's paths, and the factor on their power.
    """

    estimator: ChannelEstimator
    branches: list[tuple[Paths, float]]
    symbols: int

    @cached_property
    def gains(self) -> np.ndarray:
        """The channel's power at some times and frequencies."""
        times = (np.arange(_TIMES) + 0.5) * (self.symbols / _TIMES)
        powers = []
        for paths, factor in self.branches:
            taps = self.estimator.taps_at(paths, times)
            spectra = np.fft.fft(taps, max(_LEAST_FREQUENCIES, 2 * len(taps)), axis=0)
            powers.append(factor * power(spectra))
        return np.sum(powers, axis=0).astype(np.float32).ravel()


class Sample(NamedTuple):
    """One burst's channel.

    Attributes:
        noise: the noise and the estimate's error, had it been sent in format 2 at 4-QAM.
        outside: the power of the echoes that the receiver cannot use, which grows with the signal.
        failed_noise: if it was lost, the residual after its decisions, scaled like `noise`.
        excess: the residual of its true symbols over what the pilots predict, if measured.
    """

    response: _Response
    noise: float
    outside: float
    header: Header | None
    failed_noise: float | None
    excess: float | None = None


class Advice(NamedTuple):
    step: Mcs
    delivery: float  # the share of packets that should arrive


@lru_cache(maxsize=32)
def _relative_power(profile: Profile, burst_format: int, qam: int) -> float:
    """The mean power of such bursts over that of format 2 at 4-QAM, for the same peak."""
    own, usual = (
        BurstShape(Profile.load(profile, fec="none", burst_format=each, qam=order)).scaled_pulse
        for each, order in ((burst_format, qam), (MCS_FORMAT, 4))
    )
    return float(own @ own / (usual @ usual))


def sample_of(profile: Profile, reception: Reception, qam: int, check: bool = False) -> Sample:
    """Sample a packet that was sent at order `qam`. `check` measures `excess`, which is slower."""
    burst, attempt = reception
    aligned, verdict, estimates = attempt.aligned, attempt.verdict, attempt.estimates
    heard = aligned.estimator
    if aligned.outside or estimates[0].noise_var != attempt.pilot_noises[0]:  # adjusted since
        estimates = [heard.from_pilots(frame) for frame in aligned.frames]
    scale = _relative_power(profile, heard.format.number, qam)
    advised = estimator_for(format_of(profile, MCS_FORMAT))
    noises = [
        each.noise_var * (1 + each.error_share * heard.pilot_energy / advised.pilot_energy)
        for each in estimates
    ]
    # Maximum-ratio combining weights each branch by its inverse noise. The weights add up to 1.
    total = sum(1 / noise for noise in noises)
    weights = [1 / noise / total for noise in noises]
    branches = [(each.paths, weight) for each, weight in zip(estimates, weights, strict=True)]
    estimate = estimates[0]
    header, packet, excess = verdict.header, verdict.packet, None
    if check and header and packet:
        sent = heard.format.pilots.values.copy()
        sent[profile.data_cells] += qam_map(sent_bits(profile, header, packet), header.qam)[0]
        predicted = estimate.effective_noise + 2 * aligned.outside
        excess = heard.residual(aligned.frame, estimate, sent) / max(predicted, 1e-12)
    return Sample(
        _Response(heard, branches, profile.frame.symbols),
        noises[0] * weights[0] * scale,
        2 * aligned.outside,
        header,
        None if packet and not verdict.is_combined else scale / (1 + 10 ** (burst.snr_db / 10)),
        excess,
    )


def effective_snrs_db(
    profile: Profile, samples: list[Sample], qam: int, noise: ArrayLike | None = None
) -> np.ndarray:
    """(2, bursts) SNRs, had they been sent at this order: after linear MMSE, and by capacity."""
    noise = [each.noise for each in samples] if noise is None else noise
    total = np.divide(noise, _relative_power(profile, MCS_FORMAT, qam)) + [
        each.outside for each in samples
    ]
    gains = np.array([each.response.gains for each in samples])
    left = 1 / (1 + gains / total[:, None].astype(np.float32))
    shares = np.array([left.mean(axis=1), np.exp(np.log(left).mean(axis=1))], float)
    snrs_db = 10 * np.log10(np.maximum(1 / shares - 1, 1e-6))
    # With so many taps the estimate is too poor for turbo rounds to get near the capacity.
    return snrs_db[[0, 0]] if is_for_reverberation(profile) else snrs_db


def _curve(qam: int, code_rate: str) -> Curve:
    return Curve(*_CURVES[qam][LDPC_RATES.index(code_rate)])


def chances_of_loss(
    profile: Profile, reception: Reception, steps: list[Mcs], margin_db: float = 0
) -> np.ndarray:
    """Each MCS's chance of loss on this burst's channel, were its SNR lower by the margin."""
    sample = sample_of(profile, reception, reception.attempt.qam or profile.qam)
    # A higher order is sent weaker, which is the same as 4-QAM in more noise.
    noises = [sample.noise / _relative_power(profile, MCS_FORMAT, qam) for qam in ORDERS]
    snrs = effective_snrs_db(profile, [sample] * len(ORDERS), ORDERS[0], noises) - margin_db
    curves, orders = _curves_of(tuple(steps))
    return curves.loss(snrs[:, orders])


@lru_cache(maxsize=8)
def _curves_of(steps: tuple[Mcs, ...]) -> tuple[Curve, list[int]]:
    """One curve whose fields are arrays over the steps, and the index of each one's QAM order."""
    fields = np.array([_curve(step.qam, step.code_rate) for step in steps]).T
    return Curve(*fields), [ORDERS.index(step.qam) for step in steps]


def _with_hidden_echoes(samples: list[Sample]) -> list[Sample]:
    """Add the weak echoes beyond the range, which harm the data more than the pilots show."""
    known = [each.excess for each in samples if each.excess is not None]
    hidden = max(float(np.median(known)) - _USUAL_EXCESS, 0) if known else 0
    if hidden * np.median([each.noise + each.outside for each in samples]) < _LEAST_HIDDEN:
        return samples
    return [
        each._replace(outside=each.outside + hidden * (each.noise + each.outside))
        for each in samples
    ]


def _is_no_safer(step: Mcs, sent: Header | None) -> bool:
    """Whether a burst that was lost as it was sent would be lost with this MCS too."""
    if not (sent and sent.code in LDPC_RATES):
        return False
    return step.qam >= sent.qam and rate_of(step.code_rate) >= rate_of(sent.code)


class LinkQuality:
    """Keeps an even sample of a link's bursts, in bounded memory."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._steps = profile, mcs_table(profile)
        self._samples: list[Sample] = []
        self._heard, self._stride, self._any_good = 0, 1, False
        self.header: Header | None = None  # the latest that was read
        self._good = 0  # of the samples that were taken
        self._has_last = False  # whether the last sample is of the last burst

    def add(self, reception: Reception) -> None:
        if isinstance(verdict := reception.attempt.verdict, PacketVerdict):
            self.header = verdict.header or self.header
        self._any_good |= reception.burst.payload is not None
        self._has_last = bool(self._steps) and self._heard % self._stride == 0
        if self._has_last:
            self._good += reception.burst.payload is not None
            check = self._good <= _CHECKED_FIRST or self._good % _CHECK_EVERY == 0
            qam = self.header.qam if self.header else self._profile.qam
            self._samples.append(sample_of(self._profile, reception, qam, check))
            if len(self._samples) > _MOST_KEPT:
                self._samples, self._stride = self._samples[::2], 2 * self._stride
        self._heard += 1

    def advice(self, missed: int) -> Advice | None:
        """The fastest MCS that loses few enough. `missed` bursts were sent, but never found."""
        if not (self._samples and self.header):
            return None
        steps = self._steps
        if not self._any_good:
            header = self.header
            size = capacity(self._profile, header.burst_format, header.qam, header.code)
            steps = [step for step in steps if step.packet_bytes < size]
        found_share = self._heard / (self._heard + missed)
        options = [
            Advice(step, found_share * (1 - loss))
            for step, loss in zip(steps, self._losses(steps), strict=True)
        ]
        if not options:
            return None
        least = min(1 - MOST_LOSS, max(each.delivery for each in options) - _NEAR_BEST)
        if max(each.delivery for each in options) < 0.5:
            return max(options, key=lambda each: (each.delivery, -each.step.snr_db))
        good = [each for each in options if each.delivery >= least]
        return max(good, key=lambda each: (each.step.bit_rate, each.delivery))

    def _whole_samples(self) -> list[Sample]:
        """Leave out a last burst that the recording has cut short, which looks like a fade."""
        *earlier, last = self._samples
        if self._has_last and earlier:
            usual = np.median([each.noise for each in earlier])
            if last.failed_noise is not None or last.noise > _CUT_NOISE * usual:
                return earlier
        return self._samples

    def _losses(self, steps: list[Mcs]) -> list[float]:
        """Each MCS's mean chance of loss, given whether each burst really arrived or not."""
        profile, samples = self._profile, _with_hidden_echoes(self._whole_samples())
        failed = np.array([each.failed_noise is not None for each in samples])
        snrs = {qam: effective_snrs_db(profile, samples, qam) for qam in _CURVES}
        own = np.full(len(samples), np.nan)  # unless a curve is known for it
        for i, header in enumerate(each.header for each in samples):
            if header and header.code in LDPC_RATES:
                own[i] = _curve(header.qam, header.code).loss(snrs[header.qam][:, i])
        # The pilots can miss impulse noise, or echoes beyond the ranges. The residual shows them.
        if (unexplained := failed & ~(own > _UNEXPLAINED)).any():
            noise = [
                max(each.noise, each.failed_noise or 0) if odd else each.noise
                for each, odd in zip(samples, unexplained, strict=True)
            ]
            snrs = {qam: effective_snrs_db(profile, samples, qam, noise) for qam in _CURVES}
        own = np.where(np.isnan(own) | unexplained, failed, own)
        losses = []
        for step in steps:
            loss = _curve(step.qam, step.code_rate).loss(snrs[step.qam])
            if_failed = np.minimum(loss / np.maximum(own, 1e-9), 1)
            if_failed[[_is_no_safer(step, each.header) for each in samples]] = 1
            if_arrived = np.maximum(loss - own, 0) / np.maximum(1 - own, 1e-9)
            losses.append(float(np.where(failed, if_failed, if_arrived).mean()))
        return losses
