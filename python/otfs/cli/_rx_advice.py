"""When nothing decodes: how far the receiver got, and what to try."""

import argparse

from .. import link
from ..link import _formats
from ..link._capture import Capture
from ..link._packet import VERSION
from ._rx_log import Log


def _progress(log: Log, profile: link.Profile) -> str:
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
    if not log.samples:
        return "the capture holds no samples"
    if log.zeros == log.parts:
        return f"the capture's {log.samples} samples are silence"
    wanted = "frame" if profile.framing == "raw" else "preamble with a pilot"
    return f"no {wanted} was found in {log.samples} samples"


def _trial(capture: Capture, receiver: link.Receiver, args: argparse.Namespace) -> str | None:
    """Flags with which the start of a raw capture does decode."""
    for name in _formats.NAMES:
        sample_format = _formats.named(name)
        if not isinstance(sample_format, _formats.SampleFormat):
            continue
        samples = sample_format.decode(capture.head)[: 1 << 16]
        for swap in (False, True):
            if (sample_format, swap) == (capture.format, args.swap_iq):
                continue
            bursts = receiver(samples.conj() if swap else samples) + receiver.flush()
            if any(burst.payload is not None for burst in bursts):
                return f"--format {name}" + (" --swap-iq (I and Q are swapped)" if swap else "")
    return None


def advice(
    log: Log, capture: Capture, receiver: link.Receiver, rate: float, args: argparse.Namespace
) -> str:
    profile = receiver.profile
    lines = [f"nothing decoded from {capture.name}: {_progress(log, profile)}"]
    if capture.head and (flags := _trial(capture, receiver, args)):
        lines.append(f"  its start does decode with {flags}")
    if log.broken > 0.001 * log.parts:
        lines.append(f"  {log.broken / log.parts:.1%} of its values are NaN: is the format wrong?")
    if log.at_peak > 0.02 * log.parts:
        lines.append(f"  {log.at_peak / log.parts:.0%} of its values are at its peak: clipping?")
    read_as = capture.format.sigmf_name if capture.format else "WAV"
    return "\n".join([
        *lines,
        "things to try:",
        f"  format: it was read as {read_as}; --format sets another",
        f"  sample rate: it was taken as {rate:.0f}; --sample-rate sets another",
        "  swapped I and Q: --swap-iq",
        f"  carrier offset: ±{profile.max_cfo:.0f} Hz was searched; --shift HZ moves the centre",
        "  clipping: lower the receiver's gain",
        f"  profile: --profile {args.profile} must be the sender's",
    ])  # fmt: skip
