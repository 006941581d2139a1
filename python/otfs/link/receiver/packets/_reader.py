"""The packet reader, and its plan: what to try on a packet that fails, and in what order."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....phy.detect import Equalised
from ....phy.estimate import Estimate
from ...format import Profile, least_snr
from ..search import Candidate
from ..stages import (
    BAD,
    OK,
    Aligned,
    Attempt,
    Budget,
    Burst,
    BurstReader,
    DetectionStep,
    Detectors,
    Realign,
    Redetect,
)
from ._align import AlignedPacket, Aligner
from ._decode import PacketDecoder, PacketVerdict
from ._equalise import EqualisingStep
from ._first_attempt import NativeAttempts


def _header_failed(verdict: PacketVerdict) -> bool:
    return not verdict.version


def _header_doubted(verdict: PacketVerdict) -> bool:
    return _header_failed(verdict) or verdict.is_header_doubtful


def _packet_failed(verdict: PacketVerdict) -> bool:
    return verdict.is_real_burst and verdict.packet is None


def _body_failed(verdict: PacketVerdict) -> bool:
    return verdict.header is not None and verdict.packet is None


def _ldpc_failed(verdict: PacketVerdict) -> bool:
    return verdict.extrinsic is not None


def _other_code_failed(verdict: PacketVerdict) -> bool:
    return _body_failed(verdict) and not _ldpc_failed(verdict)


def _starts_with_bpicnet(verdict: PacketVerdict) -> bool:
    """Whether the cascade's first attempt uses BPICNet, instead of the equaliser."""
    return verdict.header is not None and verdict.header.code == "none" and verdict.header.qam == 4


def _equaliser_failed(verdict: PacketVerdict) -> bool:
    return _other_code_failed(verdict) and not _starts_with_bpicnet(verdict)


def _plan(aligner: Aligner, use: Detectors) -> list[Realign | Redetect]:
    header_realignments: list[Realign] = [
        Realign(_header_failed, aligner.other_format, reserve=0.2),
        Realign(_header_doubted, aligner.other_carriers, reserve=0.2),
    ]
    rival_band = Realign(_body_failed, partial(aligner.other_carriers, aliases=()), reserve=0.5)
    alone = Realign(_packet_failed, aligner.each_antenna, reserve=0.5, keeps_failures=False)
    each_antenna = [alone] * (use.antennas > 1)
    if not use.is_cascade:
        return [
            Redetect(_header_failed, use.chosen, reserve=0.2),
            *header_realignments,
            Redetect(_body_failed, use.chosen, refinements=2),
            rival_band,
            Redetect(_ldpc_failed, use.chosen, refinements=6, reserve=0.4),
            *each_antenna,
        ]
    return [
        Redetect(_header_failed, use.short_bpicnet, reserve=0.2),
        *header_realignments,
        Redetect(_ldpc_failed, use.turbo_ep, refinements=8),
        rival_band,
        Redetect(_equaliser_failed, use.short_ep),
        Redetect(_other_code_failed, use.short_ep, refinements=1, reserve=0.3),
        Redetect(_body_failed, use.ep, refinements=1, reserve=0.6),
        Redetect(_other_code_failed, use.chosen, refinements=1, reserve=0.9),
        *each_antenna,
    ]


class PacketReader(BurstReader[PacketVerdict]):
    """Reads packets, with the CRC as the judge. They are retried one by one, within the budget."""

    decodes_packets = True

    def __init__(self, profile: Profile, detectors: Detectors) -> None:
        aligner = Aligner(profile)
        super().__init__(profile, detectors, aligner, _plan(aligner, detectors))
        self._decoder, self._equaliser = PacketDecoder(profile), EqualisingStep(profile)
        self._aligner, self._native = aligner, None
        if NativeAttempts.serve(detectors, self._equaliser):
            self._native = NativeAttempts(profile, aligner, self._equaliser, self._decoder)

    def start(self, candidates: list[Candidate]) -> Callable[[], list[Attempt[PacketVerdict]]]:
        """Leave the records to the caller's thread, which then need not wait for the GIL."""
        if not self._native or len(candidates[0].samples) > 1:
            return super().start(candidates)
        results = self._native.run(candidates)
        if self._native.are_mostly_complete(results):
            return partial(self._continued, self._native, candidates, results)
        return self._continued(self._native, candidates, results).copy

    def _continued(
        self, native: NativeAttempts, candidates: list[Candidate], results: list[Any]
    ) -> list[Attempt[PacketVerdict]]:
        attempts, unsettled, without_body = [], [], []
        for result in map(native.described, candidates, results):
            if isinstance(result, Aligned):
                unsettled.append(self._aligner.chosen(result))
            else:
                attempts.append(result[0])
                without_body += [] if result[1] else [result[0]]
        if without_body:
            self.complete(without_body)
        if unsettled:
            order = {id(candidate): n for n, candidate in enumerate(candidates)}
            attempts += self.first_attempts(list(unsettled))
            attempts.sort(key=lambda attempt: order[id(attempt.aligned.candidate)])
        return attempts

    def _opening_verdict(self, aligned: Aligned, estimates: list[Estimate]) -> PacketVerdict:
        assert isinstance(aligned, AlignedPacket)
        return PacketVerdict(aligned.is_surely_a_burst)

    def _first_step(self, verdict: PacketVerdict) -> DetectionStep:
        if not self.detectors.is_cascade:
            return self.detectors.chosen
        return self.detectors.bpicnet if _starts_with_bpicnet(verdict) else self._equaliser

    def complete(
        self, attempts: list[Attempt[PacketVerdict]], step: DetectionStep | None = None
    ) -> None:
        """Read the headers that are not yet known, and then the bodies of those that have one."""
        unread = [attempt for attempt in attempts if not attempt.qam]
        (step or self._equaliser)(unread)
        for attempt in unread:
            burst_format = attempt.aligned.estimator.format
            attempt.verdict = self._decoder.read_header(attempt.verdict, attempt.llr, burst_format)
            attempt.qam = attempt.verdict.header.qam if attempt.verdict.header else None
        by_step = defaultdict(list)
        for attempt in attempts:
            if attempt.qam:
                by_step[step or self._first_step(attempt.verdict)].append(attempt)
        for body_step, batch in by_step.items():
            body_step(batch)
            for attempt in batch:
                attempt.verdict, price = self._decoder.read_body(
                    attempt.verdict, attempt.llr, attempt.copies_llr
                )
                attempt.price += price

    def with_copies(
        self, attempt: Attempt[PacketVerdict], copies_llr: np.ndarray, budget: Budget, refines: bool
    ) -> Attempt[PacketVerdict]:
        """Decode a failed attempt again with earlier copies' LLRs, and turbo rounds if asked."""
        summed = replace(attempt, copies_llr=copies_llr)
        summed.verdict, price = self._decoder.read_body(
            attempt.verdict, attempt.plain_llr, copies_llr
        )
        budget.charge(price)
        step = self.detectors.turbo_ep if self.detectors.is_cascade else self.detectors.chosen
        return Redetect(_ldpc_failed, step, 4).run(self, [summed], budget)[0] if refines else summed

    def _is_worth_retrying(self, attempt: Attempt[PacketVerdict], budget: Budget) -> bool:
        header, noise = attempt.verdict.header, attempt.pilot_noise
        if header is None:  # then retry only if a preamble was found
            return bool(attempt.aligned.candidate.score)
        if attempt.verdict.is_header_doubtful and attempt.aligned.candidate.score:
            return True
        is_hopeless = 1 - noise < noise * least_snr(header.qam, header.code)
        return not (budget.limited and is_hopeless)

    def _noise_shares(
        self, attempt: Attempt[PacketVerdict], soft: np.ndarray | None
    ) -> list[float]:
        """The pilots' noise, or for a failed burst the residual after its decisions, if higher.

        Interference that is bad enough to lose a burst can look like channel to the pilots.
        """
        aligned, noises = attempt.aligned, attempt.pilot_noises
        if not aligned.estimator.has_full_guard:
            return attempt.residuals(attempt.symbols() if soft is None else soft)
        if attempt.verdict.packet:
            return noises
        soft = attempt.symbols() if soft is None else soft
        residual = aligned.estimator.residual(aligned.frame, attempt.estimate, soft)
        if not residual > noises[0]:  # soft symbols absorb some noise
            return noises
        # Measuring is slow, so the other branches are taken to lose the same share of their signal.
        explained = (1 - residual) / (1 - noises[0]) if residual < 1 else 0
        return [residual, *(1 - (1 - noise) * explained for noise in noises[1:])]

    def _burst(self, attempt: Attempt[PacketVerdict]) -> Burst:
        header, packet, detected = attempt.verdict.header, attempt.verdict.packet, attempt.detected
        if detected and isinstance(detected.found, Equalised) and attempt.verdict.prior is None:
            soft, symbols = None, detected.found.means
        else:
            soft = attempt.symbols()
            symbols = soft.take(self.profile.data_cells)
        payload, status = (packet.payload, OK) if packet else (None, BAD)
        noise = self._noise_shares(attempt, soft)
        return self._describe(attempt, noise, symbols, payload, status, header, packet)
