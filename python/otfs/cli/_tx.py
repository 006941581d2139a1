"""Turn a file into OTFS bursts, as IQ samples."""

import argparse
import os
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from .. import link
from ..link._capture import standard_input, write_capture
from ..link._formats import names_a_format
from . import _app, _radio


def _parser() -> _app.Parser:
    parser = _app.Parser("tx", __doc__)
    parser.add_argument("payload", nargs="?", metavar="PAYLOAD", help="any file, or - for stdin")
    parser.add_argument(
        "capture", nargs="?", metavar="CAPTURE", help="the IQ file, or - for stdout"
    )
    _radio.add_flags(parser)
    parser.option("--qam", int, None, "4, 16 or 64 (default: the profile's)")
    parser.option("--fec", str, None, "the code (default: the profile's)", metavar="{none,conv}")
    return parser


def _send(args: argparse.Namespace, out: _app.StandardOutput) -> _app.Report:
    profile = link.Profile.load(args.profile, qam=args.qam, fec=args.fec)
    description = _radio.describe(profile)
    if args.describe:
        return description
    _radio.check_files(args.format, payload=args.payload, capture=args.capture)
    mixed_up = names_a_format(args.payload) and not (args.format or names_a_format(args.capture))
    if mixed_up and os.path.isfile(args.capture):
        raise ValueError(
            f"this would replace {args.capture} with samples: did you mean otfs_rx.py? "
            "If not, give --format"
        )
    sender, samples = link.Transmitter(profile), 0
    with ExitStack() as stack:
        piped = args.payload == "-"
        source = standard_input() if piped else stack.enter_context(open(args.payload, "rb"))
        target = out.for_data(args.json) if args.capture == "-" else args.capture
        size = os.fstat(source.fileno()).st_size
        update = stack.enter_context(_app.progress("sending", size or None))

        def chunks() -> Iterator[np.ndarray]:
            nonlocal samples
            for chunk in sender._file(source):
                samples += len(chunk)
                update(samples // sender.burst_samples * sender.packet_bytes)
                yield chunk

        write_capture(target, args.format, profile.sample_rate, chunks())
    packets, seconds = samples // sender.burst_samples, samples / profile.sample_rate
    return _app.Report(
        {"packets": packets, "samples": samples, "seconds": seconds, **description.values},
        f"{description.text}\nwrote     {packets} packets in {samples} samples ({seconds:.3g} s)",
    )


def main() -> int:
    return _app.run(_parser(), _send)
