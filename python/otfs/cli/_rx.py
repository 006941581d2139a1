"""Turn IQ samples of OTFS bursts back into the file that was sent."""

import argparse
import os
from contextlib import ExitStack, suppress
from dataclasses import asdict

from .. import link
from ..link._assembly import FileAssembler, Gap
from ..link._capture import Capture
from ..link._output import replacing
from ..link._receiver import DETECTOR
from ..link._tuner import Tuner
from ..sim._figure import check_picture
from . import _app, _radio
from ._rx_advice import advice
from ._rx_log import Log

_GAPS_SHOWN = 20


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
    parser.option("--shift", float, 0.0, "where the signal is centred in the capture", metavar="HZ")
    parser.add_argument("--swap-iq", action="store_true", help="exchange I and Q")
    text = "cascade, bpicnet, bpic, banded_ep or mmse"
    parser.option("--detector", str, DETECTOR, text, metavar="KIND")
    parser.option("--threads", int, min(_app.cores(), 4), "that decode")
    parser.option("--plot", str, None, "draw constellation, channel and SNR", metavar="PNG")
    return parser


class _Reception:
    """One pass over the capture."""

    def __init__(self, args: argparse.Namespace, receiver: link.Receiver, stack: ExitStack) -> None:
        self._args, self._receiver, self.log = args, receiver, Log()
        self.capture = Capture(stack, args.capture, args.format)
        rates = (args.sample_rate, self.capture.sample_rate, receiver.profile.sample_rate)
        self.rate = next(rate for rate in rates if rate is not None)
        self._tuner = Tuner(receiver.profile, self.rate, args.shift, args.swap_iq)

    def run(self, assembler: FileAssembler, skip: int = 0) -> None:
        with _app.progress("receiving", self.capture.samples) as update:
            read = (
                update(self.log.samples) or c for c in self.log.watch(self.capture.chunks(skip))
            )
            try:
                for burst in self._receiver._stream(self._tuner(read), self._args.threads):
                    assembler.add(burst)
                    self.log.add(burst)
            except KeyboardInterrupt:  # the usual end of a live stream
                if self.capture.samples is not None or not self.log.good or assembler.gaps:
                    raise


def _describe_gap(gap: Gap) -> str:
    if gap.end is None:
        return f"  from byte {gap.start}: the last packet never came"
    return f"  bytes {gap.start} to {gap.end - 1} ({gap.packets} packets)"


def _report(args: argparse.Namespace, log: Log, assembler: FileAssembler, raw: bool) -> _app.Report:
    gaps, (cfo, snr) = assembler.gaps, log.means()
    missing = sum(gap.packets for gap in gaps)
    lines = [f"{log.good - assembler.strays} packets good, {log.bad} bad, {missing} missing"]
    if raw:
        lines = [f"{log.good} raw frames, whose bits nothing checks"]
    if log.good:
        lines[0] += f"; SNR {snr:.1f} dB, carrier offset {round(cfo or 0) + args.shift:.0f} Hz"
        lines.append(f"wrote {assembler.size} bytes to {args.payload}")
    if assembler.strays:
        lines.append(f"left out {assembler.strays} packets that belong to another transfer")
    if gaps:
        lines += ["gaps, filled with zeros:", *map(_describe_gap, gaps[:_GAPS_SHOWN])]
    if len(gaps) > _GAPS_SHOWN:
        lines.append(f"  and {len(gaps) - _GAPS_SHOWN} more, which --json lists")
    values = {
        "packets_ok": log.good - assembler.strays,
        "packets_bad": log.bad,
        "packets_missing": missing,
        "packets_other": assembler.strays,
        "cfo_hz": None if cfo is None else cfo + args.shift,
        "snr_db": snr,
        "bytes": assembler.size,
        "samples": log.samples,
        "gaps": [asdict(gap) for gap in gaps],
    }
    complete = values["packets_ok"] and not gaps
    return _app.Report(values, "\n".join(lines), 0 if complete else _app.FAILED)


def _receive(args: argparse.Namespace, out: _app.StandardOutput) -> _app.Report:
    profile = link.Profile.load(args.profile)
    if args.describe:
        return _radio.describe(profile)
    plot = {} if args.plot is None else {"plot": args.plot}
    _radio.check_files(args.format, capture=args.capture, payload=args.payload, **plot)
    if plot:
        check_picture(args.plot)
    receiver = link.Receiver(profile, args.detector)
    with suppress(_NothingDecodedError), ExitStack() as stack:
        reception = first = _Reception(args, receiver, stack)
        piped = args.payload == "-"
        file = out.for_data(args.json) if piped else stack.enter_context(replacing(args.payload))
        assembler = FileAssembler(file, not piped and file.seekable())
        reception.run(assembler)
        odd_bytes = first.capture.odd_bytes if first.capture.head else 0
        if not first.log.good and odd_bytes and os.path.isfile(args.capture):
            second = _Reception(args, receiver, stack)  # it may be the start that was cut
            second.run(assembler, skip=odd_bytes)
            reception = second if second.log.good else first
        if reception.log.good == assembler.strays:
            raise _NothingDecodedError
        assembler.finish()
    report = _report(args, reception.log, assembler, profile.framing == "raw")
    if not reception.log.good:
        message = advice(reception.log, reception.capture, receiver, reception.rate, args)
        report.values["error"] = message
        _app.note(f"otfs_rx.py: {message}")
    if plot:
        from ._pictures import draw_reception

        draw_reception(args.plot, profile, reception.log)
    return report


def main() -> int:
    return _app.run(_parser(), _receive)
