"""First attempts in one native call, which leaves the GIL to other threads.

The kernel takes its limits from the Python stages, and gives their results to within rounding. It
takes only a clear burst of format 2 on one antenna, and hands back any other as far as it got.
"""

from functools import partial
from typing import Any

import numpy as np

from ....phy.codes import ldpc
from ....phy.detect import Equalised
from ....phy.estimate import frontend, to_estimate
from ...format import LDPC_RATES, Profile, WordFormat, format_of, header_field, headers
from ..search import Candidate
from ..stages import (
    ALIGNING,
    DEMAPPING,
    Attempt,
    ChannelEstimator,
    Detected,
    Detectors,
    equalising_price,
    estimator_for,
)
from ._align import AlignedPacket, Aligner
from ._decode import PacketDecoder, PacketVerdict
from ._equalise import HEADER_TOLERANCES, EqualisingStep, tolerance_of


def _mode(decoder: PacketDecoder, word: int) -> tuple[Any, ...] | None:
    header = headers.of_mode(word)
    if not (
        header and header.code in LDPC_RATES and (coding := decoder.coding(header)).capacity > 0
    ):
        return None
    return header.qam, ldpc.ITERATIONS, tolerance_of(header.qam, header.code), coding.field_decoder


class NativeAttempts:
    def __init__(
        self, profile: Profile, aligner: Aligner, step: EqualisingStep, decoder: PacketDecoder
    ) -> None:
        self._aligner, self._step, self._decoder, self._qam = aligner, step, decoder, profile.qam
        field = header_field(profile, profile.qam)
        words = headers.WORD_LENGTHS, headers.MOST_LLR, headers.LEAST_MATCH
        self._kernel = frontend.FirstAttempter(
            aligner.kernel,
            step.equalisers[WordFormat.number].kernel,
            aligner.settled_limits,
            (field.places.astype(np.int32), field.signs, profile.qam, *words, HEADER_TOLERANCES),
            partial(_mode, decoder),
        )

    @staticmethod
    def serve(detectors: Detectors, step: EqualisingStep) -> bool:
        """Whether the Python stages would use just the kernels that the native call does."""
        if not (detectors.is_cascade and WordFormat.number in step.equalisers):
            return False
        return type(estimator_for(format_of(step.profile, WordFormat.number))) is ChannelEstimator

    def run(self, candidates: list[Candidate]) -> list[Any]:
        skipped = self._aligner.skipped
        return self._kernel([(each.samples[0, skipped:], each.cfo) for each in candidates])

    def described(
        self, candidate: Candidate, result: Any
    ) -> AlignedPacket | tuple[Attempt[PacketVerdict], bool]:
        """Return an alignment that may need settling, or an attempt and whether it is complete."""
        found, samples, rest = result
        aligned = self._aligner.described(candidate, candidate.cfo, found, samples[None])
        return self._attempt(aligned, *rest) if rest else aligned

    @staticmethod
    def are_mostly_complete(results: list[Any]) -> bool:
        return 4 * sum(bool(rest and rest[-1]) for _, _, rest in results) >= 3 * len(results)

    def _attempt(
        self,
        aligned: AlignedPacket,
        fit: Any,
        words: Any,
        taps: list[int],
        loss: float,
        qam: int,
        equalised: Any,
        body: Any,
    ) -> tuple[Attempt[PacketVerdict], bool]:
        estimate, found = to_estimate(fit), Equalised(*equalised)
        verdict = self._decoder.with_header(aligned.is_surely_a_burst, headers.of_words(words))
        header, price = verdict.header, float(ALIGNING)
        for count in taps:
            price += equalising_price(count, 1)
        price += DEMAPPING * (len(taps) == 1 and qam != self._qam)
        if header and body:
            verdict, decoding = self._decoder.with_body(
                verdict, found.llr, self._decoder.coding(header).of_ldpc(header, *body)
            )
            price += decoding
        attempt = Attempt(
            aligned,
            [estimate],
            [estimate.noise_var],
            header.qam if header else None,
            verdict,
            price,
        )
        attempt.detected = Detected(self._step, qam, loss, found)
        return attempt, bool(body or not header)
