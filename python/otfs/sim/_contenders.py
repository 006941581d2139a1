"""The detectors that a sweep compares, each with an estimator if the channel is not known."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, product
from typing import Any

from .. import link, phy
from ..link.format._pilot import pilots_of
from ..phy._detector import KINDS, DetectorKind, kind_name
from ..phy._native import LEARNED_KINDS
from ..support._fingerprint import fingerprint
from . import _ofdm

DETECTORS = (*KINDS, "ofdm")
ESTIMATORS = ("known", "pilots", "refined")
EstimatorKind = str | Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Contender:
    """A detector, or the OFDM link, under a name that no other kind in the sweep has."""

    name: str
    kind: DetectorKind
    iterations: int | None = None
    estimator_name: str | None = None
    estimator: EstimatorKind | None = None

    @property
    def is_learned(self) -> bool:
        return self.kind in LEARNED_KINDS

    def columns(self) -> dict[str, Any]:
        estimator = {"estimator": self.estimator_name} if self.estimator_name else {}
        return {"detector": self.name, "iterations": self.iterations, **estimator}

    def record(self) -> list[object]:
        """What a results file holds of it. Of a user's code that is only a digest."""
        digests = [fingerprint(part) for part in (self.kind, self.estimator) if callable(part)]
        return [*self.columns().values(), *digests]


def _named(kinds: Sequence[Any], taken: Collection[str]) -> dict[str | None, Any]:
    named: dict[str | None, Any] = {}
    for kind in kinds:
        name = plain = kind and kind_name(kind)
        for number in count(2):
            if not callable(kind) or not (name in named or name in taken):
                break
            name = f"{plain} ({number})"
        named[name] = kind
    return named


def line_up(
    kinds: Sequence[DetectorKind],
    iterations: Sequence[int | None],
    estimators: Sequence[EstimatorKind | None],
) -> tuple[Contender, ...]:
    choices = product(
        _named(kinds, DETECTORS).items(), iterations, _named(estimators, ESTIMATORS).items()
    )
    return tuple(Contender(str(name), kind, n, *each) for (name, kind), n, each in choices)


@lru_cache(maxsize=16)
def pilots_for(profile: link.Profile) -> phy.Pilots:
    """The same object each time, so that detectors can be kept."""
    return pilots_of(profile, profile.burst_format)


@lru_cache(maxsize=16)
def detector_for(
    contender: Contender,
    frame: phy.Frame,
    qam: int,
    weights: phy.Weights | None,
    pilots: phy.Pilots | None = None,
) -> phy.Detector | None:
    """None for OFDM. Raises ValueError if the frame is beyond this contender."""
    if contender.kind != "ofdm":
        return phy.Detector(
            contender.kind,
            frame,
            qam,
            weights=weights,
            iterations=contender.iterations,
            pilots=pilots,
        )
    try:
        _ofdm.stretched(frame)
    except ValueError as error:
        raise ValueError(
            f"with a prefix for every OFDM symbol the frame is too long: {error}"
        ) from None
    return None
