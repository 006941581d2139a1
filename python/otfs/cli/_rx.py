"""Turn IQ samples of OTFS bursts back into the file that was sent."""

import argparse
import os
from contextlib import ExitStack, suppress
from dataclasses import asdict
from typing import Any

from .. import captures, link, phy
from ..captures import _formats
from ..captures._recording import open_recording
from ..link.receiver._assemble import FileAssembler, Gap
from ..link.receiver._budget import EFFORTS
from ..link.receiver._chain import ReceiveChain, usual_threads
from ..link.receiver._detect import DETECTOR
from ..link.receiver._link_quality import MOST_LOSS, Advice
from ..link.receiver._loop import BurstReader
from ..link.receiver._result import DOUBTFUL, MISSED
from ..support._figure import check_picture
from ..support._output import replacing
from . import _app, _radio
from ._rx_advice import advice, sightings
from ._rx_input import Input
from ._rx_log import Log
from ._rx_report import Scales, kind_of, reporting
from ._rx_sent import ErrorCounter
from ._rx_spread import Spreads, measure

_GAPS_SHOWN, _PLACES_SHOWN = 20, 8


class _NothingDecodedError(Exception):
    """Leaves an existing output as it was."""


def _parser() -> _app.Parser:
    parser = _app.Parser("rx", __doc__)
    parser.add_argument("capture", nargs="?", metavar="CAPTURE", help="the IQ file, or - for stdin")
    parser.add_argument("payload", nargs="?", metavar="PAYLOAD", help="the output, or - for stdout")
    _radio.add_flags(parser)
    parser.option(
        "--sample-rate", float, None, "the capture's (default: its own, or the profile's)"
    )
    text = "where the signal is centred in the capture (default: 0; sound: the profile's carrier)"
    parser.option("--shift", float, None, text, metavar="HZ")
    parser.add_argument("--swap-iq", action="store_true", help="exchange I and Q")
    parser.option("--variable", str, None, "the vector to take from a MAT file", metavar="NAME")
    text = _app.kinds_help(["cascade", "bpicnet", "bpic", "banded_ep", "mmse"])
    parser.option("--detector", str, DETECTOR, text, metavar="KIND")
    parser.option("--weights", str, None, _app.WEIGHTS_HELP, metavar="FILE")
    text = "live keeps within real time on a poor link; full tries everything"
    parser.option("--effort", str, EFFORTS[0], text, metavar="{live,full}")
    parser.option("--threads", int, usual_threads(), "that decode")
    text = "draw constellation, channel, SNR and the reflectors' tracks"
    parser.option("--plot", str, None, text, metavar="PNG")
    text = "describe each burst and its reflectors: .jsonl, .csv or .sigmf-meta"
    parser.option("--report", str, None, text, metavar="FILE")
    text = "the signal's frequency, for metres and m/s there (default: from the capture)"
    parser.option("--carrier", float, None, text, metavar="HZ")
    text = "the bits that raw frames carried, for BER and SER: packed, one a byte, text or .npy"
    parser.option("--sent", str, None, text, metavar="FILE")
    return parser


def _run(
    args: argparse.Namespace,
    source: Input,
    chain: ReceiveChain,
    assembler: FileAssembler,
    errors: ErrorCounter | None,
) -> Log:
    log, profile = Log(chain.profile, keeps_bursts=args.plot is not None), chain.profile
    scales = Scales(source, profile, args.carrier)
    with ExitStack() as stack:
        report = None
        if args.report is not None:
            report = stack.enter_context(
                reporting(args.report, args.capture, args.format, source, profile, scales)
            )
        update = stack.enter_context(_app.progress(log.status, source.recording.length))
        stack.enter_context(source.ended_by_ctrl_c())
        pieces = (update(source.samples) or piece for piece in source.tuned())
        for reception in chain.stream(pieces):
            assembler.add(verdict := reception.attempt.verdict)
            log.add(reception)
            if errors and verdict.bits is not None:
                errors.add(verdict.bits)
            if report:
                report(reception.burst)
    log.summary = chain.summary
    return log


def _raw_frames(log: Log, source: Input, profile: link.Profile) -> tuple[list[str], dict[str, Any]]:
    """Lines on the doubtful and the missed ones, and the same for programs."""
    lines = []
    values: dict[str, Any] = {}
    for kind, harm in (
        (DOUBTFUL, "fit badly, and may hold errors"),
        (MISSED, "left no bits in the output"),
    ):
        places = [round(place * source.rate / profile.sample_rate) for place in log.places[kind]]
        values |= {f"frames_{kind}": log.counts[kind], f"{kind}_at": places}
        if places:
            shown = ", ".join(map(str, places[:_PLACES_SHOWN])) + ", ..." * (
                len(places) > _PLACES_SHOWN
            )
            lines.append(f"{kind} frames, which {harm}, at samples {shown}")
    return lines, values


def _odd_bytes(args: argparse.Namespace) -> int:
    """How far a file of bare samples is beyond whole ones."""
    container, sample_format = _formats.of_file(args.capture, args.format)
    if container != "raw" or not os.path.isfile(args.capture):
        return 0
    return os.path.getsize(args.capture) % (sample_format or _formats.CF32).size


def _describe_gap(gap: Gap) -> str:
    if gap.end is None:
        return f"  from byte {gap.start}: the last packet never came"
    return f"  bytes {gap.start} to {gap.end - 1} ({gap.packets} packets)"


def _describe_advice(advised: Advice, profile: link.Profile) -> str:
    step, is_enough = advised.step, advised.delivery >= 1 - MOST_LOSS
    return (
        f"the {'fastest' if is_enough else 'best'} step for the bursts that were heard: "
        f"{_radio.flags_for(step, profile)} ({step.bit_rate:.0f} bit/s; about "
        f"{min(advised.delivery, 0.99):.0%} of packets should arrive)"
    )


def _report(
    args: argparse.Namespace,
    source: Input,
    log: Log,
    assembler: FileAssembler,
    profile: link.Profile,
    errors: ErrorCounter | None,
    spreads: Spreads,
) -> _app.Report:
    gaps, (cfo, snr) = assembler.gaps, log.means()
    missing = sum(gap.packets for gap in gaps)
    lines = [f"{log.good - assembler.strays} packets good, {log.bad} bad, {missing} missing"]
    if profile.framing == "raw":
        missing = log.counts[MISSED]
        lines = [f"{log.good} raw frames, {log.counts[DOUBTFUL]} doubtful, {missing} missed"]
    if log.good:
        lines[0] += f"; SNR {snr:.1f} dB, carrier offset {round(cfo or 0) + source.shift:.0f} Hz"
        lines.append(f"wrote {assembler.size} bytes to {args.payload}")
    raw_lines, raw_values = (
        _raw_frames(log, source, profile) if profile.framing == "raw" else ([], {})
    )
    lines += raw_lines + (errors.lines() if errors else [])
    if assembler.strays:
        lines.append(f"left out {assembler.strays} packets that belong to another transfer")
    if gaps:
        lines += ["gaps, filled with zeros:", *map(_describe_gap, gaps[:_GAPS_SHOWN])]
    if len(gaps) > _GAPS_SHOWN:
        lines.append(f"  and {len(gaps) - _GAPS_SHOWN} more, which --json lists")
    if log.good:
        lines += [*sightings(log, source), *spreads.lines()]
    # If the channel exceeds the profile and nothing decodes, the pilots say nothing true of it.
    advised = log.advice() if log.good or not spreads.needed else None
    if advised:
        lines.append(_describe_advice(advised, profile))
    values = {
        "packets_ok": log.good - assembler.strays,
        "packets_bad": log.bad,
        "packets_missing": missing,
        "packets_other": assembler.strays,
        "cfo_hz": None if cfo is None else cfo + source.shift,
        "snr_db": snr,
        "bytes": assembler.size,
        "samples": source.samples,
        "sample_rate": source.rate,
        "attempts_skipped": log.summary.attempts_skipped,
        "interference": log.summary.findings and asdict(log.summary.findings),
        "suggestion": advised and advised.step._asdict() | {"delivery": advised.delivery},
        "excess": spreads.values(),
        "notes": source.recording.notes,
        "gaps": [asdict(gap) for gap in gaps],
        **raw_values,
        **(errors.values() if errors else {}),
    }
    complete = values["packets_ok"] and not gaps
    return _app.Report(values, "\n".join(lines), 0 if complete else _app.FAILED)


def _check_files(args: argparse.Namespace) -> None:
    others = {
        name: path
        for name in ("plot", "sent", "report")
        if (path := getattr(args, name)) is not None
    }
    if args.report is not None and kind_of(args.report) == "sigmf":
        del others["report"]  # it may be the capture's own metadata, to which it adds
        _radio.check_files(None, capture=args.report, payload=args.payload, **others)
    _radio.check_files(args.format, capture=args.capture, payload=args.payload, **others)
    if args.plot is not None:
        check_picture(args.plot)


def _receive(args: argparse.Namespace, out: _app.StandardOutput) -> _app.Report:
    profile = link.Profile.load(args.profile)
    if args.describe:
        return _radio.describe_with_ladder(profile)
    _check_files(args)
    errors = None if args.sent is None else ErrorCounter(args.sent, profile)
    chain = ReceiveChain(
        BurstReader(profile, args.detector, args.weights), args.effort, args.threads
    )
    with suppress(_NothingDecodedError), ExitStack() as stack:
        recording = stack.enter_context(captures.read(args.capture, args.format, args.variable))
        source = Input(recording, profile, args)
        for note in recording.notes:
            overridden = args.sample_rate and note.startswith("sample rate")
            _app.note(
                f"{recording.name}: {note}{', but --sample-rate counts' if overridden else ''}"
            )
        piped = args.payload == "-"
        file = out.for_data(args.json) if piped else stack.enter_context(replacing(args.payload))
        assembler = FileAssembler(file, not piped and file.seekable())
        log = _run(args, source, chain, assembler, errors)
        if not log.good and (odd := _odd_bytes(args)):  # it may be the start that was cut
            again = Input(
                stack.enter_context(open_recording(args.capture, args.format, None, odd)),
                profile,
                args,
            )
            if (second := _run(args, again, chain, assembler, errors)).good:
                source, log = again, second
        if log.good == assembler.strays:
            raise _NothingDecodedError
        assembler.finish()
    spreads = measure(log, source, profile)
    report = _report(args, source, log, assembler, profile, errors, spreads)
    weights = chain.reader.detectors.weights
    if isinstance(weights, phy.Weights) and log.good and not log.orders[weights.qam]:
        _app.note(
            f"otfs_rx.py: the weights went unused: they are for {weights.qam}-QAM, and no burst was"
        )
    if not log.good:
        report.values["error"] = message = advice(log, source, profile, args, spreads)
        _app.note(f"otfs_rx.py: {'interrupted: ' * source.interrupted}{message}")
        report.status = _app.INTERRUPTED if source.interrupted else report.status
    if args.plot is not None:
        from ._pictures import draw_reception

        title = report.text.partition("\n")[0]
        draw_reception(args.plot, profile, log, Scales(source, profile, args.carrier), title)
    return report


def main() -> int:
    return _app.run(_parser(), _receive)
