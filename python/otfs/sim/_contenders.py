"""The detectors that a sweep compares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, product

from .. import phy
from ..phy._detector import KINDS, DetectorKind, kind_name
from ..phy._native import LEARNED_KINDS
from ..support._fingerprint import fingerprint
from . import _ofdm

DETECTORS = (*KINDS, "ofdm")


@dataclass(frozen=True, eq=False)
class Contender:
    """A detector, or the OFDM link, under a name that no other kind in the sweep has."""

    name: str
    kind: DetectorKind
    iterations: int | None = None

    def record(self) -> list[object]:
        """What a results file holds of it. Of a user's code that is only a digest."""
        digest = [fingerprint(self.kind)] if callable(self.kind) else []
        return [self.name, self.iterations, *digest]


def line_up(
    kinds: Sequence[DetectorKind], iterations: Sequence[int | None]
) -> tuple[Contender, ...]:
    named: dict[str, DetectorKind] = {}
    for kind in kinds:
        name = plain = kind_name(kind)
        for number in count(2):
            if not callable(kind) or not (name in named or name in DETECTORS):
                break
            name = f"{plain} ({number})"
        named[name] = kind
    return tuple(Contender(name, named[name], n) for name, n in product(named, iterations))


@lru_cache(maxsize=16)
def detector_for(
    contender: Contender, frame: phy.Frame, qam: int, weights: phy.Weights | None
) -> phy.Detector | None:
    """None for OFDM. Raises ValueError if the frame is beyond this contender."""
    if contender.kind != "ofdm":
        weights = weights if contender.kind in LEARNED_KINDS else None
        return phy.Detector(
            contender.kind, frame, qam, weights=weights, iterations=contender.iterations
        )
    try:
        _ofdm.stretched(frame)
    except ValueError as error:
        raise ValueError(
            f"with a prefix for every OFDM symbol the frame is too long: {error}"
        ) from None
    return None
