"""When nothing decodes: how far the receiver got, and what to try."""

import argparse
from collections.abc import Iterable, Iterator

import numpy as np

from .. import link
from ..captures import _formats
from ..link.format._packet import VERSION
from ._rx_input import Input
from ._rx_log import Log

_TRIAL_SAMPLES = 1 << 16


def _progress(log: Log, source: Input, profile: link.Profile) -> str:
    newest = max(log.versions, default=0)
    if newest > VERSION and 2 * log.versions[newest] > log.bad:  # garbage can pass a CRC-16
        return f"the bursts are of format version {newest}: upgrade gr-otfs"
    if log.headers:
        return (
            f"{log.headers} headers were read, but every payload failed its CRC at an SNR of "
            f"{log.means()[1]:.0f} dB: send with --qam 4 --fec conv, or raise the SNR"
        )
    if log.bad:
        return f"{log.bad} preambles were found, but no header could be read"
    if not source.samples:
        return "the capture holds no samples"
    if source.levels.zeros == source.levels.parts:
        return f"the capture's {source.samples} samples are silence"
    wanted = "frame" if profile.framing == "raw" else "preamble with a pilot"
    return f"no {wanted} was found in {source.samples} samples"


def _decodes(pieces: Iterable[np.ndarray], receiver: link.Receiver) -> bool:
    bursts = [burst for piece in pieces for burst in receiver(piece)] + receiver.flush()
    return any(burst.payload is not None for burst in bursts)


def _other_readings(source: Input, args: argparse.Namespace) -> Iterator[tuple[str, np.ndarray]]:
    """The capture's start, in every format if it is bare samples, with the flags for each."""
    head = np.concatenate([np.empty(0, np.complex64), *source.head])
    container, used = _formats.of_file(args.capture, args.format)
    if container != "raw":
        yield "", head
        return
    used = used or _formats.CF32
    data = used.encode(head[: 4 * _TRIAL_SAMPLES])  # the very bytes that were read
    for name in _formats.NAMES:
        if isinstance(other := _formats.named(name), _formats.SampleFormat):
            yield f"--format {name}", other.decode(data)


def _trial(source: Input, profile: link.Profile, args: argparse.Namespace) -> str | None:
    """Flags with which the start of the capture does decode."""
    receiver = link.Receiver(profile, "mmse")
    count = round(_TRIAL_SAMPLES * source.rate / profile.sample_rate)
    for flags, samples in _other_readings(source, args):
        for swap in (False, True):
            if _decodes(source.tune([samples[:count]], source.shift, swap), receiver):
                return (
                    f"{flags}{' --swap-iq (I and Q are swapped)' * swap}".strip() or "no --swap-iq"
                )
    return None


def advice(log: Log, source: Input, profile: link.Profile, args: argparse.Namespace) -> str:
    levels, recording = source.levels, source.recording
    lines = [f"nothing decoded from {recording.name}: {_progress(log, source, profile)}"]
    if flags := _trial(source, profile, args):
        lines.append(f"  its start does decode with {flags}")
    if levels.broken > 0.001 * levels.parts:
        lines.append(
            f"  {levels.broken / levels.parts:.1%} of its values are NaN: is the format wrong?"
        )
    if levels.at_peak > 0.02 * levels.parts:
        lines.append(
            f"  {levels.at_peak / levels.parts:.0%} of its values are at its peak: clipping?"
        )
    return "\n".join([
        *lines,
        "things to try:",
        f"  format: it was read as {recording.format}; --format sets another",
        f"  sample rate: it was taken as {source.rate:.0f}; --sample-rate sets another",
        "  swapped I and Q: --swap-iq",
        f"  carrier offset: ±{profile.max_cfo:.0f} Hz was searched; --shift HZ moves the centre",
        "  clipping: lower the receiver's gain",
        f"  profile: --profile {args.profile} must be the sender's",
    ])  # fmt: skip
