"""The flags that otfs_tx.py and otfs_rx.py share, and the description of a profile."""

import math
import os
from pathlib import Path

from ... import link
from ...captures.files import formats, sigmf_files
from ...link.format import Mcs, built_in_names, doppler_bin_hz, mcs_table, ranges
from .app import Parser, Report


def add_flags(parser: Parser, is_receiver: bool = False) -> None:
    text = f"{', '.join(built_in_names())}, or a TOML file"
    text += " (default: default; sound is tried with each sound profile)" * is_receiver
    parser.option("--profile", str, None if is_receiver else "default", text, metavar="NAME")
    names = [*formats.NAMES, *(formats.COMPRESSED if is_receiver else ())]
    text = f"{', '.join(names)} (default: by the extension, or cf32)"
    parser.option("--format", str, None, text, metavar="NAME")
    parser.add_argument(
        "--describe", action="store_true", help="print the profile's ranges and stop"
    )


def hertz(value: float) -> str:
    if abs(value) >= 1000:
        return f"{value / 1e3:.0f} kHz" if abs(value) >= 9500 else f"{value / 1e3:.2g} kHz"
    return f"{value:.0f} Hz" if abs(value) >= 9.5 else f"{round(value, 1):g} Hz"


def seconds(value: float) -> str:
    if value >= 0.9995:  # rounds to 1 at three digits
        return f"{value:.3g} s"
    return f"{value * 1e3:.3g} ms" if value >= 0.9995e-3 else f"{value * 1e6:.3g} µs"


def check_files(format_name: str | None, **files: str | None) -> None:
    """Refuse a missing file argument, and an output that would overwrite an input."""
    for role, path in files.items():
        if not path:
            raise ValueError(f"the {role.upper()} argument is missing (see --help)")
    names = [path for path in files.values() if path and path != "-"]
    capture = str(files["capture"])
    if capture != "-" and formats.of_file(capture, format_name)[0] == "sigmf":
        names += [str(path) for path in sigmf_files.pair(capture) if path != Path(capture)]
    paths = [os.path.realpath(name) for name in names]
    for path in paths:
        if paths.count(path) > 1 and (os.path.isfile(path) or not os.path.exists(path)):
            raise ValueError(f"{path} is named twice, and would be overwritten")


def describe(profile: link.Profile) -> Report:
    sender = link.Transmitter(profile)
    symbol_us = 1e6 / profile.symbol_rate
    bin_hz = doppler_bin_hz(profile)
    values = {
        "sample_rate": profile.sample_rate,
        "symbol_rate": profile.symbol_rate,
        "bit_rate": sender.bit_rate,
        "packet_bytes": sender.packet_bytes,
        "burst_samples": sender.burst_samples,
        "delay_resolution_us": symbol_us,
        "delay_range_us": round(1e6 * ranges(profile).delay_s, 9),
        "doppler_resolution_hz": bin_hz,
        "doppler_range_hz": ranges(profile).doppler_hz,
        "max_cfo_hz": profile.max_cfo,
        "burst_format": int(profile.burst_format),
        "code_rate": str(profile.code_rate),
    }
    text = (
        "grid      {p.delay_bins} x {p.doppler_bins}, {p.qam}-QAM, fec {p.fec} at rate "
        "{code_rate}, {p.framing} framing, burst format {burst_format}\n"
        "rates     {sample_rate:.0f} samples/s, {symbol_rate:.0f} symbols/s, "
        "{bit_rate:.0f} bit/s of payload\n"
        "burst     {burst_samples} samples, {packet_bytes} bytes\n"
        "delay     range {delays[0]}, resolution {delays[1]}\n"
        "Doppler   range ±{shown_hz:g} Hz, resolution {doppler_resolution_hz:.1f} Hz\n"
        "carrier   offset up to ±{max_cfo_hz:.0f} Hz"
    )
    hz = ranges(profile).doppler_hz  # rounded down, so that the range is never overstated
    shown_hz = math.floor(hz) if hz >= 100 else math.floor(10 * hz) / 10
    delays = seconds(ranges(profile).delay_s), seconds(1 / profile.symbol_rate)
    return Report(values, text.format(p=profile, shown_hz=shown_hz, delays=delays, **values))


def describe_with_mcs_table(profile: link.Profile) -> Report:
    report, steps = describe(profile), mcs_table(profile)
    report.values["ladder"] = [step._asdict() for step in steps]
    if steps:
        report.text += (
            "\n\nmodulation and coding schemes (MCS) of burst format 2,\n"
            "with the SNR at which 99% of packets arrive in fast fading.\n"
            "Slow fading needs far more: otfs_rx.py suggests an MCS from the bursts it receives.\n"
            "--qam  --code-rate  bytes  payload bit/s  SNR dB"
        )
    for step in steps:
        report.text += "\n{:5}  {:>11}  {:5}  {:13.0f}  {:6.1f}".format(*step)
    return report


def flags_for(step: Mcs, profile: link.Profile) -> str:
    """Return the flags that make otfs_tx.py send with this MCS."""
    change = "" if profile.burst_format == 2 else "--burst-format 2 "
    change += "" if profile.fec == "ldpc" else "--fec ldpc "
    return f"{change}--qam {step.qam} --code-rate {step.code_rate}"
