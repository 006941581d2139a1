"""otfs_rx.py's PAYLOAD: opens it, hands it the packets, and says what it holds."""

import argparse
import os
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import numpy as np

from ... import link
from ...link.format import (
    MAX_REPAIR_PERCENT,
    SEQUENCE_MODULUS,
    BurstShape,
    Flags,
    Packet,
    WordFormat,
)
from ...link.receiver.raw import FrameFit
from ...link.receiver.stages import Reception
from ...link.transfer import (
    Arrival,
    FileOutput,
    FolderOutput,
    Gap,
    Output,
    PipeOutput,
    Repairer,
    Sender,
    Written,
    enough_percent,
)
from ...link.transmitter import group_packets
from ...support.output import check_writable, is_special, replacing
from ..common import app

_GAPS_SHOWN = _FILES_SHOWN = 20
_LAG = 3  # burst lengths before the last sample, by which a burst has surely been handed on


def open_output(
    args: argparse.Namespace, out: app.StandardOutput, live: bool, stack: ExitStack
) -> Output:
    def notify(text: str) -> None:
        if live:
            app.note(f"otfs_rx.py: {text}")

    path = args.payload
    if path != "-" and (os.path.isdir(path) or path.endswith("/")):
        check_writable(os.path.join(path, "any") if os.path.exists(path) else path.rstrip("/"))
        if os.path.isfile(path.rstrip("/")):
            raise ValueError(f"cannot write {path}: it is no folder")
        return FolderOutput(path, args.merge, notify)
    if path != "-" and not is_special(path):
        return FileOutput(path, args.merge, live, notify)
    if args.merge:
        raise ValueError("--merge needs a file or a folder as the output")
    pipe = out.for_data(args.json) if path == "-" else stack.enter_context(replacing(path))
    return PipeOutput(path, pipe, False, notify)


def _describe_gap(gap: Gap) -> str:
    if gap.end is None:
        return f"  from byte {gap.start}: the last packet never came"
    if gap.end == gap.start:
        return f"  before byte {gap.start}: {gap.packets} packets, missed and left out"
    return f"  bytes {gap.start} to {gap.end - 1} ({gap.packets} packets)"


def _describe(written: Written) -> str:
    joined = f", of {written.transfers} transfers one after another" * (written.transfers > 1)
    return f"wrote {written.size} bytes to {written.name}{joined}"


class Payload:
    """Hands each good packet to the output. Raw frames count as the messages of one sender."""

    def __init__(self, output: Output, profile: link.Profile) -> None:
        self.output = output
        self._burst_samples = BurstShape(profile).length
        self.repairer, self._profile = Repairer(self.output), profile
        self._packet_bytes = 0  # the largest, of the files and streams that were heard
        self._raw = Sender(object(), Packet(b"", -1), 0)
        self._spare_bits = np.empty(0, np.uint8)

    def add(self, reception: Reception) -> None:
        verdict = reception.attempt.verdict
        if isinstance(verdict, FrameFit):
            bits = np.r_[self._spare_bits, verdict.bits]
            whole, self._spare_bits = np.split(bits, [len(bits) // 8 * 8])
            self._add_bits(whole)
        elif verdict.packet:
            can_repair = verdict.header.burst_format == WordFormat.number
            if can_repair and verdict.packet.flags & (Flags.FILE | Flags.REPAIR):
                self._packet_bytes = max(self._packet_bytes, len(verdict.packet.payload))
            self.repairer.add(verdict.packet, reception.burst.position / self._burst_samples)
        elif not (verdict.header and verdict.header.is_extended):
            self.repairer.senders.add_bad()

    def _add_bits(self, bits: np.ndarray) -> None:
        raw, offset = self._raw, self._raw.end
        raw.last = Packet(np.packbits(bits).tobytes(), (raw.last.sequence + 1) % SEQUENCE_MODULUS)
        raw.end += len(raw.last.payload)
        self.output.add(Arrival(raw.last, raw, offset), 0)

    def pause(self, samples: float) -> None:
        """Note that the input has paused, after so many samples at the profile's rate."""
        self.repairer.advance(samples / self._burst_samples - _LAG)

    def finish(self) -> None:
        if len(self._spare_bits):
            self._add_bits(self._spare_bits)
        self.repairer.finish()

    @property
    def gaps(self) -> list[Gap]:
        return [gap for written in self.output.written for gap in written.gaps]

    def repair_needed(self) -> float | None:
        """Return the --repair that would have been enough, or None if that does not apply."""
        return max(filter(None, map(self._repair_for, self.output.written)), default=None)

    def _repair_for(self, written: Written) -> float | None:
        if not (written.broken and (width := self._packet_bytes)):
            return None
        size = written.broken.size
        # Nothing tells how much is missing of a stream that broke off.
        gaps = [gap for gap in written.gaps if size or gap.end is not None]
        group = group_packets(self._profile, size, width)
        return enough_percent(gaps, written.size, width, group) if gaps else None

    def _repair_lines(self) -> list[str]:
        if (needed := self.repair_needed()) is None:
            return []
        if needed > MAX_REPAIR_PERCENT:
            return ["at this rate of loss no --repair is enough: send again, and use --merge"]
        return [f"at this rate of loss, otfs_tx.py --repair {needed} would have been enough"]

    def file_lines(self) -> list[str]:
        written = self.output.written
        lines = [_describe(each) for each in written[:_FILES_SHOWN]]
        if len(written) > _FILES_SHOWN:
            lines.append(f"and {len(written) - _FILES_SHOWN} more files, which --json lists")
        return lines

    def loss_lines(self) -> list[str]:
        output, lines, room = self.output, [], _GAPS_SHOWN
        if output.left_out:
            lines.append(
                f"left out {output.left_out} packets that belong to another transfer: a folder as "
                "the output takes them all"
            )
        for written in output.written:
            if shown := written.gaps[:room]:
                where = f" in {written.name}" * (len(output.written) > 1)
                filled = ", filled with zeros" * any((g.end or 0) > g.start for g in written.gaps)
                lines += [f"gaps{where}{filled}:", *map(_describe_gap, shown)]
                room -= len(shown)
        if (more := len(self.gaps) - _GAPS_SHOWN) > 0:
            lines.append(f"  and {more} more, which --json lists")
        return lines + self._repair_lines() + output.warnings

    def values(self) -> dict[str, Any]:
        files = [
            {
                "name": each.name,
                "bytes": each.size,
                "transfers": each.transfers,
                "gaps": [asdict(gap) for gap in each.gaps],
            }
            for each in self.output.written
        ]
        needed = self.repair_needed()
        return {
            "bytes": sum(each.size for each in self.output.written),
            "gaps": [asdict(gap) for gap in self.gaps],
            "files": files,
            "packets_repaired": self.repairer.repaired,
            "repair_needed": needed if needed and needed <= MAX_REPAIR_PERCENT else None,
            "warnings": self.output.warnings,
        }
