"""Turn IQ samples of OTFS bursts back into the file that was sent."""

import argparse
import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import Any

import numpy as np

from ... import link, phy
from ...captures import Recording
from ...captures.files import channel_names, formats
from ...captures.recordings import parts_of
from ...link.format import is_for_reverberation
from ...link.receiver import MAX_ANTENNAS, ReceiveChain, reader_for, usual_threads
from ...link.receiver.measure import MOST_LOSS, Advice
from ...link.receiver.stages import DETECTOR, DOUBTFUL, EFFORTS, MISSED
from ...support.figure import check_picture
from ..common import app, radio_flags
from ._advice import advice, impairment_lines
from ._identify import identify, notes_on, watch_others
from ._input import Input
from ._log import Log
from ._output import Payload, open_output
from ._report import Scales, kind_of, reporting
from ._sent import ErrorCounter
from ._spread import Spreads, measure
from ._tuning import open_capture, possible_tunings

_POSITIONS_SHOWN = 8
_MOST_PAYLOAD = 0.15  # of a capture's size. 64-QAM in 8-bit samples reaches 0.11
_NO_SIGNAL_DB = -29.9  # the receiver gives -30 dB for an antenna that hears nothing


def _antenna_numbers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be a number from 0, or a list: 0,2"
        ) from None


def _parser() -> app.Parser:
    parser = app.Parser("rx", __doc__)
    parser.add_argument("capture", nargs="?", metavar="CAPTURE", help="the IQ file, or - for stdin")
    text = "the output: a file, a folder for every transfer, or - for stdout"
    parser.add_argument("payload", nargs="?", metavar="PAYLOAD", help=text)
    radio_flags.add_flags(parser, is_receiver=True)
    text = "keep what an earlier run left in the output, and fill its gaps"
    parser.add_argument("--merge", action="store_true", help=text)
    text = "the capture's sample rate (default: from the capture, or else the profile's)"
    parser.option("--sample-rate", float, None, text)
    text = "where the signal is centred in the capture (default: 0; sound: the profile's carrier)"
    parser.option("--shift", float, None, text, metavar="HZ")
    parser.add_argument("--swap-iq", action="store_true", help="exchange I and Q")
    text = "the array to take from a MAT file, or NAME,NAME for one antenna in each"
    parser.option("--variable", str, None, text, metavar="NAME")
    text = (
        f"the channel to decode, from 0, or a list such as 0,2 (default: all, up to {MAX_ANTENNAS})"
    )
    parser.add_argument(
        "--antenna", type=_antenna_numbers, action="extend", default=[], metavar="N", help=text
    )
    text = "another antenna's file, recorded at the same time; it may be repeated"
    parser.add_argument("--also", action="append", default=[], metavar="FILE", help=text)
    text = "how many channels a headerless capture interleaves, or an ambiguous array holds"
    parser.option("--channels", int, None, text)
    text = app.kinds_help(["cascade", "bpicnet", "bpic", "banded_ep", "mmse"])
    parser.option("--detector", str, DETECTOR, text, metavar="KIND")
    parser.option("--weights", str, None, app.WEIGHTS_HELP, metavar="FILE")
    text = "live limits retries, to keep up with real time on a poor link; full has no limit"
    parser.option("--effort", str, EFFORTS[0], text, metavar="{live,full}")
    parser.option("--threads", int, usual_threads(), "the number of decoding threads")
    text = "draw constellation, channel, SNR and the reflectors' tracks"
    parser.option("--plot", str, None, text, metavar="PNG")
    text = "describe each burst and its reflectors: .jsonl, .csv or .sigmf-meta"
    parser.option("--report", str, None, text, metavar="FILE")
    text = "the carrier frequency, to give reflectors in m and m/s (default: from the capture)"
    parser.option("--carrier", float, None, text, metavar="HZ")
    text = "the bits that raw frames carried, for BER and SER: packed, a byte each, text or .npy"
    parser.option("--sent", str, None, text, metavar="FILE")
    return parser


def _pieces(source: Input, payload: Payload, update: Callable[..., None]) -> Iterator[np.ndarray]:
    """Yield the tuned samples, update the progress bar, and tell the output of each pause."""
    has_paused = False
    for piece in source.tuned():
        update(source.samples)
        yield piece
        if not piece.size:  # a second empty piece in a row marks a long pause
            payload.pause(math.inf if has_paused else source.tuned_samples)
        has_paused = not piece.size


def _run(
    args: argparse.Namespace,
    source: Input,
    chain: ReceiveChain,
    payload: Payload,
    errors: ErrorCounter | None,
) -> Log:
    """Decode the whole input, and write the payload and the report.

    A live stream cannot be read again, so what was received is written even after an error.
    """
    profile, fault = chain.profile, None
    log = Log(profile, payload.repairer.senders, args.plot is not None, len(source.antennas))
    scales = Scales(source, profile, args.carrier)
    with ExitStack() as stack:
        stack.enter_context(source.ended_by_signal())
        report = None
        if args.report is not None:
            report = stack.enter_context(
                reporting(args.report, args.format, source, profile, scales)
            )
        update = stack.enter_context(app.progress(log.status, source.recording.length))
        try:
            for reception in chain.stream(_pieces(source, payload, update)):
                if log.is_of_a_station(reception):
                    continue
                payload.add(reception)
                log.add(reception)
                if errors:  # only raw frames have one
                    errors.add(reception.attempt.verdict.bits)
                if report:
                    report(reception.burst)
        except (Exception, KeyboardInterrupt) as error:
            if not (source.is_live and log.good):
                raise
            fault = error
        try:
            payload.finish()
        except OSError as error:
            fault = fault or error
            if source.is_live and (kept := payload.output.rescue()):
                app.note(f"otfs_rx.py: what could be written is in {kept}")
    if fault:
        raise fault
    log.summary = chain.summary
    return log


def _raw_frames(log: Log, source: Input, profile: link.Profile) -> tuple[list[str], dict[str, Any]]:
    """Return text lines and JSON values that locate the doubtful and the missed raw frames."""
    lines = []
    values: dict[str, Any] = {}
    for kind, consequence in (
        (DOUBTFUL, "fit the channel estimate badly and may hold errors"),
        (MISSED, "left no bits in the output"),
    ):
        places = [round(place * source.rate / profile.sample_rate) for place in log.places[kind]]
        values |= {f"frames_{kind}": log.counts[kind], f"{kind}_at": places}
        if places:
            shown = ", ".join(map(str, places[:_POSITIONS_SHOWN]))
            shown += ", ..." if len(places) > _POSITIONS_SHOWN else ""
            lines.append(f"{kind} frames, which {consequence}, at samples {shown}")
    return lines, values


def _partial_sample_bytes(args: argparse.Namespace) -> int:
    """Return how many bytes a headerless file has beyond a whole number of samples."""
    container, sample_format = formats.of_file(args.capture, args.format)
    if container != "raw" or args.also or not os.path.isfile(args.capture):
        return 0
    return os.path.getsize(args.capture) % (sample_format or formats.CF32).size


def _antennas(log: Log, source: Input) -> tuple[list[str], dict[str, Any]]:
    """Return a text line and JSON values with each antenna's SNR, if there are several."""
    if len(source.antennas) == 1:
        return [], {}
    numbers, levels = [each.number for each in source.antennas], log.antenna_snr_db()
    shown = ", ".join(
        f"antenna {number}: {'no signal' if db is None or db < _NO_SIGNAL_DB else f'{db:.1f} dB'}"
        for number, db in zip(numbers, levels, strict=True)
    )
    lines = [f"SNR at {shown}"] if log.good or log.bad else []
    return lines, {"antennas": numbers, "antenna_snr_db": levels}


def _describe_advice(advised: Advice, profile: link.Profile) -> str:
    step = advised.step
    is_enough = advised.delivery >= 1 - MOST_LOSS
    return (
        f"the {'fastest' if is_enough else 'best'} MCS for the bursts received: "
        f"{radio_flags.flags_for(step, profile)} ({step.bit_rate:.0f} bit/s; about "
        f"{min(advised.delivery, 0.99):.0%} of packets should arrive)"
    )


def _report(
    source: Input,
    log: Log,
    payload: Payload,
    profile: link.Profile,
    errors: ErrorCounter | None,
    spreads: Spreads,
) -> app.Report:
    gaps, left_out = payload.gaps, payload.output.left_out
    cfo, snr = log.means()
    missing = sum(gap.packets for gap in gaps)
    lines = [f"{log.good - left_out} packets good, {log.bad} bad, {missing} missing"]
    if repaired := payload.repairer.repaired:
        lines[0] += f", {repaired} repaired"
    if profile.framing == "raw":
        missing = log.counts[MISSED]
        lines = [f"{log.good} raw frames, {log.counts[DOUBTFUL]} doubtful, {missing} missed"]
    antenna_lines, antenna_values = _antennas(log, source)
    lines += antenna_lines
    if log.good:
        lines[0] += f"; SNR {snr:.1f} dB, carrier offset {round(cfo or 0) + source.offset:.0f} Hz"
        lines += payload.file_lines()
    raw_lines, raw_values = (
        _raw_frames(log, source, profile) if profile.framing == "raw" else ([], {})
    )
    lines += raw_lines + (errors.lines() if errors else []) + payload.loss_lines()
    if log.good:
        lines += [*impairment_lines(log, source), *spreads.lines()]
    if log.good and log.station_frames:
        lines.append(f"left out {log.station_frames} frames of a two-way link")
    # If the channel exceeds the profile and nothing decodes, the channel estimates are unreliable.
    may_exceed = spreads.needed or is_for_reverberation(profile)
    advised = log.advice() if log.good or not may_exceed else None
    if advised:
        lines.append(_describe_advice(advised, profile))
    values = {
        "packets_ok": log.good - left_out,
        "packets_bad": log.bad,
        "packets_missing": missing,
        "packets_other": left_out,
        "cfo_hz": None if cfo is None else cfo + source.offset,
        "snr_db": snr,
        **antenna_values,
        "profile": source.tuning.name,
        "shift_hz": source.shift,
        "samples": source.samples,
        "sample_rate": source.rate,
        "attempts_skipped": log.summary.attempts_skipped,
        "interference": log.summary.findings and asdict(log.summary.findings),
        "suggestion": advised and advised.step._asdict() | {"delivery": advised.delivery},
        "excess": spreads.values(),
        "notes": source.recording.notes,
        **payload.values(),
        **raw_values,
        **(errors.values() if errors else {}),
    }
    complete = values["packets_ok"] and values["files"] and not (gaps or payload.output.warnings)
    return app.Report(values, "\n".join(lines), 0 if complete else app.FAILED)


def _check_files(args: argparse.Namespace, capture: str) -> None:
    """Refuse an output that would overwrite another, this file of the capture, or its siblings."""
    others = {
        name: path
        for name in ("plot", "sent", "report")
        if (path := getattr(args, name)) is not None
    }
    if args.report is not None and kind_of(args.report) == "sigmf":
        del others["report"]  # the report may annotate the capture's own metadata file
        radio_flags.check_files(None, capture=args.report, payload=args.payload, **others)
    radio_flags.check_files(args.format, capture=capture, payload=args.payload, **others)
    siblings = map(os.path.realpath, channel_names.siblings(capture))
    if os.path.realpath(args.payload) in siblings or _is_like_capture(args.payload, capture):
        raise ValueError(
            f"{args.payload} seems to be another channel of {capture}, and would be overwritten: "
            "give it after --also, and name another file as the output"
        )


def _is_like_capture(path: str, capture: str) -> bool:
    """Whether it is a recording of the same kind, and too large to be the capture's payload."""
    if not (os.path.isfile(path) and os.path.isfile(capture)):
        return False
    extensions = {os.path.splitext(each)[1][1:].lower() for each in (path, capture)}
    are_sound = extensions <= {"wav", *formats.COMPRESSED}
    is_same_kind = are_sound or (len(extensions) == 1 and formats.names_a_format(path))
    return is_same_kind and os.path.getsize(path) > _MOST_PAYLOAD * os.path.getsize(capture)


def _show_notes(recording: Recording, notes: list[str], args: argparse.Namespace) -> list[str]:
    for note in notes:
        # A note on one of several files starts with that file's name.
        overridden = args.sample_rate and re.search(r"(^|: )sample rate \d", note)
        app.note(f"{recording.name}: {note}{', overridden by --sample-rate' if overridden else ''}")
    return notes


def _receive(args: argparse.Namespace, out: app.StandardOutput) -> app.Report:
    profile = link.Profile.load("default" if args.profile is None else args.profile)
    if args.describe:
        return radio_flags.describe_with_mcs_table(profile)
    _check_files(args, args.capture)
    if args.plot is not None:
        check_picture(args.plot)
    errors = None if args.sent is None else ErrorCounter(args.sent, profile)
    if args.merge and profile.framing == "raw":
        raise ValueError("--merge is for packets: raw frames do not say where they belong")
    reader = reader_for(profile, args.detector, args.weights)
    chain = ReceiveChain(reader, args.effort, args.threads)  # checks the flags before a pipe waits
    with ExitStack() as stack:
        recording = stack.enter_context(open_capture(args, profile))
        for part in parts_of(recording):
            _check_files(args, part.path)
        tunings = possible_tunings(recording, profile, args)
        source = Input(recording, tunings[0], args)
        _show_notes(recording, recording.notes, args)
        output = stack.enter_context(closing(open_output(args, out, source.is_live, stack)))
        if len(tunings) > 1 and (found := identify(source, tunings)):
            source.retune(found)
            recording.notes += _show_notes(recording, [*notes_on(found, tunings)], args)
            watch_others(
                source,
                tunings,
                lambda note: recording.notes.extend(_show_notes(recording, [note], args)),
            )
            tunings = [found]
        if recording.channels > 1 or source.tuning.profile != profile:
            profile = source.tuning.profile
            reader = reader_for(profile, args.detector, args.weights, recording.channels)
            chain = ReceiveChain(reader, args.effort, args.threads, recording.channels)
        payload = Payload(output, profile)
        log = _run(args, source, chain, payload, errors)
        # The capture may begin, rather than end, in the middle of a sample: try that alignment.
        if not log.good and (skip := _partial_sample_bytes(args)):
            realigned = stack.enter_context(open_capture(args, profile, skip))
            again = Input(realigned, source.tuning, args)
            second = _run(args, again, chain, payload, errors)
            if second.good:
                source, log = again, second
    spreads = measure(log, source, profile)
    report = _report(source, log, payload, profile, errors, spreads)
    weights = chain.reader.detectors.weights
    if isinstance(weights, phy.Weights) and log.good and not log.orders[weights.qam]:
        app.note(
            f"otfs_rx.py: the weights went unused: they are for {weights.qam}-QAM, "
            "which no burst used"
        )
    if not log.good:
        report.values["error"] = message = advice(log, source, tunings, args, spreads)
        app.note(f"otfs_rx.py: {'interrupted: ' if source.interrupted else ''}{message}")
        report.status = app.INTERRUPTED if source.interrupted else report.status
    if args.plot is not None:
        from ._picture import draw_reception

        title = report.text.partition("\n")[0]
        draw_reception(args.plot, profile, log, Scales(source, profile, args.carrier), title)
    return report


def main() -> int:
    return app.run(_parser(), _receive)
