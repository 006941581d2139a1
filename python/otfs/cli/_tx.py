"""Turn a file into OTFS bursts, as IQ samples or as sound."""

import argparse
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from .. import captures, link
from ..captures.files import formats, is_ready, read_ready, standard_input, tuning_in_name
from ..captures.recordings import FLUSHING_SAMPLES, check_rate, tune_up
from ..link.format import LDPC_RATES, BurstShape, bandwidth
from ..link.transmitter import Framer
from ..support import checks
from .common import app, radio_flags

SOUND_RATE = 48000.0  # the default sample rate of mono WAV output
_PAUSE_SECONDS = 0.05  # when the input pipe is idle this long, the bytes so far are sent


def _percentage(text: str) -> float:
    try:
        return float(text.strip().removesuffix("%"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} must be a percentage, such as 10") from None


def _parser() -> app.Parser:
    parser = app.Parser("tx", __doc__)
    parser.add_argument("payload", nargs="?", metavar="PAYLOAD", help="any file, or - for stdin")
    parser.add_argument(
        "capture", nargs="?", metavar="CAPTURE", help="the IQ file, or - for stdout"
    )
    radio_flags.add_flags(parser)
    parser.option("--qam", int, None, "the QAM order: 4, 16 or 64 (default: the profile's)")
    text = "the error-correcting code (default: the profile's)"
    parser.option("--fec", str, None, text, metavar="{ldpc,conv,none}")
    text = f"the LDPC code rate: {', '.join(LDPC_RATES)} (default: the profile's)"
    parser.option("--code-rate", str, None, text, metavar="RATE")
    text = "add this share of repair packets, which stand in for any that are lost"
    parser.option("--repair", _percentage, 0.0, text, metavar="PERCENT")
    text = "2 has a low PAPR; 1 is for receivers of gr-otfs 0.1 (default: the profile's)"
    parser.option("--burst-format", int, None, text, metavar="{1,2}")
    text = f"the capture's sample rate (default: the profile's; sound: {SOUND_RATE:.0f})"
    parser.option("--sample-rate", float, None, text)
    text = "where to centre the signal in the capture (default: 0; sound: the profile's carrier)"
    parser.option("--shift", float, None, text, metavar="HZ")
    text = "write sound, as mono WAV (default: if the profile has a sound_carrier)"
    parser.add_argument("--mono", action="store_true", help=text)
    return parser


def _resolve_band(args: argparse.Namespace, profile: link.Profile) -> None:
    """Set the defaults of --mono, --sample-rate and --shift, and check that the signal fits."""
    is_wav = formats.of_file(args.capture, args.format)[0] == "wav"
    if args.mono and not is_wav:
        raise ValueError("--mono is for WAV: name the capture .wav")
    args.mono |= is_wav and profile.sound_carrier > 0 and args.shift != 0
    if args.sample_rate is None:
        args.sample_rate = SOUND_RATE if args.mono else profile.sample_rate
    if args.shift is None:
        args.shift = profile.sound_carrier if args.mono else 0.0
    rate, half = args.sample_rate, bandwidth(profile) / 2
    check_rate(rate, 2 * half, profile.sample_rate)
    most = rate / 2 - half
    least = half if args.mono else half - rate / 2
    if not least <= checks.real("shift", args.shift, -1e12, 1e12) <= most:
        room = (
            f"--shift must be from {least:.10g} to {most:.10g}"
            if least <= most
            else "raise --sample-rate"
        )
        raise ValueError(
            f"a signal {2 * half:.10g} Hz wide does not fit at {args.shift:.10g} Hz in "
            f"{'sound' if args.mono else 'a capture'} of {rate:.10g} samples a second: {room}"
        )


def _pipe_chunks(pipe: BinaryIO) -> Iterator[bytes]:
    """Yield a pipe's bytes as they arrive, and an empty chunk at each pause."""
    while chunk := read_ready(pipe, 1 << 16):
        yield chunk
        if not is_ready(pipe, _PAUSE_SECONDS):
            yield b""


def _tuned(
    bursts: Iterable[np.ndarray], own_rate: float, args: argparse.Namespace
) -> Iterator[np.ndarray]:
    """Resample and shift the bursts as the flags ask. An empty array marks a pause."""
    if (args.sample_rate, args.shift) == (own_rate, 0):
        yield from bursts
        return
    silence = [np.zeros(FLUSHING_SAMPLES, np.complex64)] if args.sample_rate != own_rate else []
    padded = (piece for batch in bursts for piece in ([batch] if len(batch) else [*silence, batch]))
    for piece in tune_up(padded, own_rate, args.sample_rate, args.shift):
        # Resampling finds peaks between the samples, on rare occasions above full scale.
        limited = piece.view(np.float32).clip(-1, 1).view(np.complex64)
        yield limited.real if args.mono else limited


def _send(args: argparse.Namespace, out: app.StandardOutput) -> app.Report:
    changes = {key: getattr(args, key) for key in ("qam", "fec", "code_rate", "burst_format")}
    profile = link.Profile.load(args.profile, **changes)
    if args.describe:
        return radio_flags.describe_with_mcs_table(profile)
    description = radio_flags.describe(profile)
    radio_flags.check_files(args.format, payload=args.payload, capture=args.capture)
    named = formats.names_a_format
    if (
        named(args.payload)
        and not (args.format or named(args.capture))
        and os.path.isfile(args.capture)
    ):
        raise ValueError(
            f"this would replace {args.capture} with samples: did you mean otfs_rx.py? "
            "If not, give --format"
        )
    _resolve_band(args, profile)
    if (implied := tuning_in_name(args.capture)[0]) not in (None, args.sample_rate):
        app.note(f"otfs_tx.py: the file's name wrongly implies {implied:.10g} samples a second")
    framer, shape = Framer(profile, args.repair), BurstShape(profile)
    packets = samples = 0
    with ExitStack() as stack:
        source = (
            standard_input()
            if args.payload == "-"
            else stack.enter_context(open(args.payload, "rb"))
        )
        target = out.for_data(args.json) if args.capture == "-" else args.capture
        update = stack.enter_context(
            app.progress("sending", os.fstat(source.fileno()).st_size or None)
        )

        def bursts() -> Iterator[np.ndarray]:
            nonlocal packets
            for bits in (
                framer.file(source) if source.seekable() else framer.pipe(_pipe_chunks(source))
            ):
                packets += len(bits)
                update(round(packets * framer.packet_bytes / (1 + args.repair / 100)))
                yield shape.from_bits(bits)

        def counted() -> Iterator[np.ndarray]:
            nonlocal samples
            for piece in _tuned(bursts(), profile.sample_rate, args):
                samples += len(piece)
                yield piece

        captures.write(target, counted(), args.sample_rate, args.format)
    seconds = samples / args.sample_rate
    values = {"packets": packets, "samples": samples, "seconds": seconds, **description.values}
    values |= {"capture_rate": args.sample_rate, "shift_hz": args.shift}
    text = f"wrote     {packets} packets in {samples} samples ({seconds:.3g} s)"
    if (args.sample_rate, args.shift) != (profile.sample_rate, 0):
        text += " of mono sound" if args.mono else ""
        text += f" at {args.sample_rate:.10g} samples/s, centred at {args.shift:.10g} Hz"
    if args.repair:
        text += f", with {args.repair:g}% of repair packets"
    values["repair_percent"] = args.repair
    return app.Report(values, f"{description.text}\n{text}")


def main() -> int:
    return app.run(_parser(), _send)
