"""otfs_rx.py --report: a record of each burst, as JSON lines, CSV or SigMF annotations."""

import csv
import io
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from ... import link
from ...captures.recordings import Annotations, retuned_to
from ...link.format import BurstShape, bandwidth
from ...link.receiver.stages import MISSED
from ...phy.channel import LIGHT
from ...support import checks
from ...support.output import Draft, check_writable, is_special, replacing
from ..common import app
from ._input import Input

_SPEED_OF_SOUND = 343.0  # m/s
_KINDS = {
    ".jsonl": "lines",
    ".ndjson": "lines",
    ".json": "lines",
    ".csv": "csv",
    ".sigmf-meta": "sigmf",
}
_BURST_COLUMNS = ("burst", "position", "time_s", "status", "sequence", "snr_db", "cfo_hz")
_REFLECTOR_COLUMNS = (
    "delay_s",
    "doppler_hz",
    "power_db",
    "gain_re",
    "gain_im",
    "path_m",
    "speed_m_s",
)
_EACH_SNR = "antenna_snr_db"
Record = dict[str, Any]


def kind_of(path: str) -> str:
    """Return "lines", "csv" or "sigmf" by extension. Raises ValueError if it cannot be written."""
    if (kind := _KINDS.get(os.path.splitext(path)[1].lower())) is None:
        raise ValueError(f"--report {path}: name it .jsonl, .csv or .sigmf-meta")
    check_writable(path)
    return kind


class Scales:
    """Converts the receiver's measurements to the capture's samples and frequencies.

    If the carrier frequency is known, it also converts delay to metres and Doppler to m/s.

    Attributes:
        antennas: the numbers of the antennas if there are several, and otherwise empty.
    """

    def __init__(self, source: Input, profile: link.Profile, carrier: float | None) -> None:
        self.samples = source.rate / profile.sample_rate  # capture samples per profile sample
        self.rate, self.shift, self.offset = source.rate, source.shift, source.offset
        self.speed = _SPEED_OF_SOUND if source.recording.real and profile.sound_carrier else LIGHT
        centre = 0.0 if self.speed == _SPEED_OF_SOUND else source.recording.carrier_hz
        self.carrier = None if centre is None else abs(centre + source.shift)
        if carrier is not None:
            self.carrier = checks.real("carrier", carrier, 1, 1e15)
        self.antennas = (
            [each.number for each in source.antennas] if len(source.antennas) > 1 else []
        )
        self._recording, self._is_given = source.recording, carrier is not None

    def reflector(self, found: link.Reflector, burst: link.Burst) -> Record:
        strongest, carrier = burst.reflectors[0], self.carrier
        if carrier and not self._is_given:
            centre = retuned_to(self._recording, burst.position * self.samples)
            carrier = centre + self.shift if centre else carrier
        power_db = 20 * math.log10(abs(found.gain) / abs(strongest.gain))
        values = [found.delay_s, found.doppler_hz, power_db, found.gain.real, found.gain.imag]
        if carrier:
            values += [found.delay_s * self.speed, found.doppler_hz / carrier * self.speed]
        return {
            name: float(f"{x:.6g}") for name, x in zip(_REFLECTOR_COLUMNS, values, strict=False)
        }

    def records(self, burst: link.Burst) -> Iterator[Record]:
        """Yield a record for each raw frame that was missed before this burst, then the burst's."""

        def record(position: int, each_db: Iterable[float], *facts: Any) -> Record:
            place = round(position * self.samples)
            values = (place, round(place / self.rate, 9), *facts)
            fields = dict(zip((*_BURST_COLUMNS[1:], "reflectors"), values, strict=True))
            if self.antennas:
                fields[_EACH_SNR] = [round(db, 2) if math.isfinite(db) else None for db in each_db]
            return fields

        for position in burst.missed:
            yield record(position, [math.nan] * len(self.antennas), MISSED, None, None, None, [])
        reflectors = [self.reflector(each, burst) for each in burst.reflectors]
        levels = round(burst.snr_db, 2), round(burst.cfo_hz + self.offset, 2)
        each_db = burst.antenna_snr_db if self.antennas else ()
        yield record(burst.position, each_db, burst.status, burst.sequence, *levels, reflectors)


def _as_line(record: Record) -> str:
    return json.dumps(record) + "\n"


def _as_rows(record: Record) -> str:
    """Format a burst as CSV, with one row for each reflector, or a single row if it has none."""
    head, text = [record[name] for name in _BURST_COLUMNS], io.StringIO()
    rows = [[i, *map(each.get, _REFLECTOR_COLUMNS)] for i, each in enumerate(record["reflectors"])]
    none = [None] * (1 + len(_REFLECTOR_COLUMNS))
    tail = record.get(_EACH_SNR, [])
    csv.writer(text, lineterminator="\n").writerows(head + row + tail for row in rows or [none])
    return text.getvalue()


def _text_writer(
    path: str, kind: str, live: bool, antennas: list[int], stack: ExitStack
) -> Callable[[Record], None]:
    """Open a JSON-lines or CSV report, and return a function that writes one record."""
    draft = None if is_special(path) else stack.enter_context(closing(Draft(path)))
    file = draft.file if draft else stack.enter_context(replacing(path))
    if kind == "csv":
        columns = [*_BURST_COLUMNS, "reflector", *_REFLECTOR_COLUMNS]
        columns += (f"antenna_{number}_snr_db" for number in antennas)
        file.write(",".join(columns).encode() + b"\n")

    def write(record: Record) -> None:
        try:
            file.write((_as_rows if kind == "csv" else _as_line)(record).encode())
            file.flush()  # another program may be reading it live
        except BrokenPipeError:
            with suppress(OSError):
                file.close()
            raise
        if draft and live:
            draft.land()

    if draft:
        stack.push(lambda failure, *_: None if failure else draft.land())
    return write


def _annotator(
    annotations: Annotations, scales: Scales, profile: link.Profile
) -> Callable[[Record], None]:
    """Return a function that adds one record as a SigMF annotation."""
    length = round(BurstShape(profile).length * scales.samples)
    half = bandwidth(profile) / 2

    def write(record: Record) -> None:
        label = f"OTFS {record['status']}"
        label += "" if record["sequence"] is None else f" #{record['sequence']}"
        comment, centre = "no frame was found here", scales.shift
        if record["status"] != MISSED:
            centre = record["cfo_hz"] + scales.shift - scales.offset
            comment = (
                f"SNR {record['snr_db']:.1f} dB, carrier offset {record['cfo_hz']:.0f} Hz, "
                f"{len(record['reflectors'])} reflectors"
            )
        own = {name: record.get(name) for name in (*_BURST_COLUMNS[3:], _EACH_SNR, "reflectors")}
        annotations.add(
            record["position"], length, (centre - half, centre + half), label, comment, own
        )

    return write


@contextmanager
def reporting(
    path: str,
    format_name: str | None,
    source: Input,
    profile: link.Profile,
    scales: Scales,
) -> Iterator[Callable[[link.Burst], None]]:
    """Open the report, and yield a function to call with each burst.

    The file is replaced only at the end, except that a live stream's text report grows in place.
    """
    kind, count, has_reader = kind_of(path), 0, True
    with ExitStack() as stack:
        if kind == "sigmf":
            centre = scales.carrier and scales.carrier - scales.shift
            annotations = Annotations(path, format_name, source.recording, source.rate, centre)
            write = _annotator(annotations, scales, profile)
        else:
            write = _text_writer(path, kind, source.is_live, scales.antennas, stack)

        def add(burst: link.Burst) -> None:
            nonlocal count, has_reader
            try:
                for record in scales.records(burst) if has_reader else ():
                    write({"burst": count} | record)
                    count += 1
            except BrokenPipeError:
                has_reader = False
                app.note(f"otfs_rx.py: the reader of {path} has closed it, so the report ends here")

        yield add
        if kind == "sigmf":
            annotations.save()
            if annotations.left_out:
                app.note(
                    f"otfs_rx.py: {path} is full, and lacks the last {annotations.left_out} "
                    "bursts: a .jsonl or .csv report has no limit"
                )
