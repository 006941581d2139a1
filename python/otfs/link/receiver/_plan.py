"""What the receiver tries on a burst, and in what order."""

from collections.abc import Callable
from dataclasses import dataclass

from ...phy._detector import DetectorKind
from ._detect import CHOSEN, LINEAR
from ._records import Verdict


def always(verdict: Verdict) -> bool:
    return True


def vouched(verdict: Verdict) -> bool:
    return verdict.vouched


def header_failed(verdict: Verdict) -> bool:
    return not verdict.version


def body_failed(verdict: Verdict) -> bool:
    """Without a header the decisions are too poor to learn from."""
    return verdict.header is not None and verdict.packet is None


@dataclass(frozen=True)
class Retry:
    """Another attempt, starting from the best so far.

    Attributes:
        when: whether the best verdict so far calls for it.
        detector: which one it takes.
        aliases: align again with the carrier moved by each of these numbers of pilot rates.
        every_lead: align again at every timing.
        refinements: estimate the channel again from the decisions, up to so many times.
    """

    when: Callable[[Verdict], bool]
    detector: str
    aliases: tuple[int, ...] = ()
    every_lead: bool = False
    refinements: int = 0


@dataclass(frozen=True)
class Plan:
    first: str  # the detector of the first attempt
    retries: tuple[Retry, ...]


def for_packets(kind: DetectorKind) -> Plan:
    # A CRC is a surer judge than the cascade's own misfit, so the cheapest detector goes first.
    first, *later = [LINEAR, "bpicnet", "banded_ep"] if kind == "cascade" else [CHOSEN]
    return Plan(
        first,
        (
            Retry(header_failed, later[0] if later else first),
            Retry(header_failed, first, aliases=(1, -1)),
            *(Retry(body_failed, detector) for detector in later),
            Retry(body_failed, CHOSEN, refinements=2),
        ),
    )


# Someone else's frames may have no quiet rows to steer the timing by.
_RAW_ALIGNMENT = (
    Retry(always, LINEAR, aliases=(1, -1, 2, -2)),
    Retry(always, LINEAR, every_lead=True),
)
FOR_RAW_FRAMES = Plan(
    LINEAR, (*_RAW_ALIGNMENT, Retry(vouched, CHOSEN), Retry(vouched, CHOSEN, refinements=4))
)
# The synchronizer block only aligns, and knows nothing of what its frames hold.
FOR_ALIGNING = {
    "raw": Plan(LINEAR, _RAW_ALIGNMENT),
    "packet": Plan(LINEAR, (Retry(always, LINEAR, aliases=(1, -1)),)),
}
