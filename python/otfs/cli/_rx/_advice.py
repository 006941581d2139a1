"""Describes the impairments that the receiver saw, and suggests what to try if nothing decodes."""

import argparse
from collections.abc import Iterable, Iterator

import numpy as np

from ... import link
from ...captures.files import formats
from ...captures.recordings import parts_of
from ...link.format import least_snr, ranges
from ...link.format.headers import EXTENDED_VERSION
from ...link.receiver.stages import OK
from ...phy.estimate.frontend import power, sanitised
from ..common.radio_flags import hertz, seconds
from ._input import Antenna, Input, Levels
from ._log import Log
from ._spread import Spreads, for_longer_echoes
from ._tuning import Tuning

_TRIAL_SAMPLES = 1 << 17  # samples at the profile's rate that are decoded to try another format
_MIN_BLANKED_SHARE = 1e-3  # impulse noise is reported if more of the samples than this were blanked
_MIN_CLIPPED_SHARE = 0.02  # clipping is reported if more of the values than this are at the peak
# Raising the SNR is not advised once it is _AMPLE_DB above what the MCS needs, or above _STRONG_DB.
_AMPLE_DB, _STRONG_DB = 8, 25
_SHIFT_STEP = 1.6  # the spacing of trial shifts, in units of max_cfo, so that their ranges overlap
_INTERFERER_NAMES = {
    "carrier": "a tone",
    "signal": "a signal {width} wide",
    "neighbour": "an adjacent channel {width} wide",
}


def _clips(levels: Levels) -> bool:
    return levels.at_peak > _MIN_CLIPPED_SHARE * levels.values


def _level_lines(levels: Levels) -> Iterator[str]:
    if levels.non_finite > 0.001 * levels.values:
        yield f"{levels.non_finite / levels.values:.1%} of the values are NaN: is the format wrong?"
    if _clips(levels):
        share = levels.at_peak / levels.values
        yield f"{share:.0%} of the values are at the peak: clipping? Lower the gain"


def _antenna_lines(source: Input) -> Iterator[str]:
    """Yield what is wrong with the samples, naming the antenna if there are several."""
    for antenna in source.antennas:
        levels = antenna.levels
        if len(source.antennas) == 1:
            yield from _level_lines(levels)
        elif 0 < levels.zeros == levels.values:
            yield f"antenna {antenna.number}: its samples are silence"
        else:
            yield from (f"antenna {antenna.number}: {line}" for line in _level_lines(levels))


def impairment_lines(log: Log, source: Input) -> Iterator[str]:
    """Yield a line for each problem that may be costing packets."""
    findings = log.summary.findings
    for each in findings.interferers if findings else ():
        what = _INTERFERER_NAMES[each.kind].format(width=hertz(each.bandwidth_hz))
        where = hertz(each.frequency_hz + source.shift)
        yield f"suppressed {what} at {where}, {each.level_db:+.0f} dB relative to the rest"
    if findings and findings.blanked_share > _MIN_BLANKED_SHARE:
        yield f"blanked impulse noise, {findings.blanked_share:.1%} of the time"
    if findings and (findings.imbalance_db or findings.imbalance_degrees):
        size = f"{findings.imbalance_db:.1f} dB and {findings.imbalance_degrees:.0f}°"
        yield f"corrected an IQ imbalance of {size}"
    yield from _antenna_lines(source)
    if log.bad and (skipped := log.summary.attempts_skipped):
        yield f"skipped {skipped} attempts to keep within real time: --effort full skips none"


def _remedy(log: Log, source: Input, spreads: Spreads) -> str:
    """Suggest a remedy for bursts whose headers decode but whose payloads fail."""
    assert log.header
    findings = log.summary.findings
    snr_db = log.means()[1] or 0
    strength = max(spreads.strength_db or snr_db, log.pilot_snr_db())
    ample = min(10 * np.log10(least_snr(log.header.qam, log.header.code)) + _AMPLE_DB, _STRONG_DB)
    slower = "send with a lower --qam or --code-rate"
    if spreads.needed:
        return "the channel exceeds the profile"
    if findings and (findings.interferers or findings.blanked_share > _MIN_BLANKED_SHARE):
        return f"move away from the interference, or {slower}"
    if any(_clips(antenna.levels) for antenna in source.antennas):
        return f"lower the gain, or {slower}"
    if strength < ample:
        return f"raise the SNR, or {slower}"
    if name := for_longer_echoes(source.tuning.profile):
        return f"it is loud enough, so the room may ring too long: give both ends --profile {name}"
    return (
        f"the signal is {strength:.0f} dB above the noise, so look for echoes or Doppler beyond "
        f"the profile's ranges, interference or distortion, or {slower}"
    )


def _furthest_stage(log: Log, source: Input, profile: link.Profile, spreads: Spreads) -> str:
    """Describe how far reception got, when nothing decoded."""
    newest = max(log.versions, default=0)
    # Noise can pass a header's CRC-16, so most of the bursts must agree on the version.
    if newest > EXTENDED_VERSION and 2 * log.versions[newest] > log.bad:
        return f"the bursts are of format version {newest}: upgrade gr-otfs"
    if log.headers:
        return (
            f"{log.headers} headers were read, but every payload failed its CRC at an SNR of "
            f"{log.means()[1]:.0f} dB: {_remedy(log, source, spreads)}"
        )
    if log.bad:
        return f"{log.bad} preambles were found, but no header could be read"
    if spreads.needed:
        return "the preamble is there, but smeared by echoes"
    if not source.samples:
        return "the capture holds no samples"
    if all(each.levels.zeros == each.levels.values for each in source.antennas):
        return f"the capture's {source.samples} samples are silence"
    wanted = "frame" if profile.framing == "raw" else "preamble with a pilot"
    return f"no {wanted} was found in {source.samples} samples"


def _first_good_burst(pieces: Iterable[np.ndarray], receiver: link.Receiver) -> link.Burst | None:
    bursts = [burst for piece in pieces for burst in receiver(piece)] + receiver.flush()
    return next((burst for burst in bursts if burst.status == OK), None)


def _headerless_format(
    source: Input, antenna: Antenna, args: argparse.Namespace
) -> formats.SampleFormat | None:
    """Return the format that the antenna was read in, if it has a headerless file to itself."""
    parts = parts_of(source.recording)
    if any(part.source.channels > 1 for part in parts):
        return None
    container, used = formats.of_file(parts[source.antennas.index(antenna)].path, args.format)
    return (used or formats.CF32) if container == "raw" else None


def _reinterpretations(
    excerpt: np.ndarray, used: formats.SampleFormat | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield (flags, samples) for each sample format that a headerless capture might have."""
    if not used:
        yield "", excerpt
        return
    data = used.encode(excerpt)  # recovers the file's bytes
    for name in formats.NAMES:
        if isinstance(other := formats.named(name), formats.SampleFormat):
            yield f"--format {name}", other.decode(data)


def _likely_shifts(excerpt: np.ndarray, source: Input, profile: link.Profile) -> list[float]:
    """Return the values of --shift to try: around the strongest band, and the current shift.

    Bands are compared by their mean level in dB, so that a strong tone counts for little.
    """
    size = 1 << int(np.ceil(np.log2(64 * source.rate / profile.symbol_rate)))
    centres = [source.shift]
    if len(excerpt) >= size:
        blocks = sanitised(excerpt)[: len(excerpt) // size * size].reshape(-1, size)
        spectrum = power(np.fft.fft(blocks.conj() if source.swap_iq else blocks)).mean(axis=0)
        hz = np.fft.fftfreq(size, 1 / source.rate)
        band = np.fft.fft(np.abs(hz) <= profile.symbol_rate / 2)
        fullness = np.fft.ifft(np.fft.fft(np.log(spectrum + 1e-30)) * band).real
        centres.insert(0, float(hz[fullness.argmax()]))
    if source.recording.real:  # then the spectrum is symmetric, and each band may be mirrored
        centres = [sign * abs(centre) for centre in centres for sign in (1, -1)]
    step = _SHIFT_STEP * profile.max_cfo
    shifts = (centre + n * step for n in (0, 1, -1, 2, -2) for centre in centres)
    return [
        shift
        for shift in dict.fromkeys(shifts)
        if shift != source.shift and abs(shift) <= source.rate / 2
    ]


def _working_flags(
    source: Input, antenna: Antenna, profile: link.Profile, args: argparse.Namespace
) -> str | None:
    """Search for flags with which an antenna's excerpt decodes. Return None if none do."""
    receiver = link.Receiver(profile, "mmse")
    excerpt, used = antenna.excerpt(), _headerless_format(source, antenna, args)

    def decodes(samples: np.ndarray) -> bool:
        tuned = source.tune([np.ascontiguousarray(samples)], source.shift, source.swap_iq)
        return _first_good_burst(tuned, receiver) is not None

    if len(source.antennas) > 1 and decodes(excerpt):
        return f"--antenna {antenna.number}"
    count = round(_TRIAL_SAMPLES * source.rate / profile.sample_rate)
    for shift in _likely_shifts(excerpt, source, profile):
        if burst := _first_good_burst(source.tune([excerpt], shift, source.swap_iq), receiver):
            unit = 10 ** np.floor(np.log10(profile.symbol_rate / 1000))
            is_mirrored = source.recording.real and shift * source.shift < 0
            remark = " (its spectrum is mirrored, as by the wrong sideband)" * is_mirrored
            return f"--shift {round((shift + burst.cfo_hz) / unit) * unit:.0f}{remark}"
    for flags, samples in _reinterpretations(excerpt, used):
        for swap in (False, True):
            if _first_good_burst(source.tune([samples[:count]], source.shift, swap), receiver):
                swapped = " --swap-iq (I and Q are swapped)" if swap else ""
                return (flags + swapped).strip() or "no --swap-iq"
    if used and (decodes(excerpt[::2]) or decodes(excerpt[1::2])):
        doubled = f"--sample-rate {2 * source.rate:.0f}"
        return f"--channels 2 if it interleaves two antennas, or else with {doubled}"
    return None


def advice(
    log: Log, source: Input, tried: list[Tuning], args: argparse.Namespace, spreads: Spreads
) -> str:
    """Return the message for a capture in which nothing decoded: the cause, and what to try."""
    recording, profile = source.recording, source.tuning.profile
    if log.station_frames:
        return f"{recording.name} holds only a two-way link, whose frames are for link.Station"
    trials = (_working_flags(source, antenna, profile, args) for antenna in source.antennas)
    flags = None if log.headers else next(filter(None, trials), None)
    if flags:  # the spreads were measured with the wrong settings
        spreads = Spreads(profile)
    lines = [
        f"nothing decoded from {recording.name}: {_furthest_stage(log, source, profile, spreads)}"
    ]
    if flags:
        lines.append(f"  a part of it does decode with {flags}")
    lines += (f"  {line}" for line in (*impairment_lines(log, source), *spreads.lines()))
    if spreads.needed and log.headers:
        return "\n".join(lines)
    if len(names := [*dict.fromkeys(tuning.name for tuning in tried)]) > 1:
        lines.append(
            f"  it was tried with the profiles {', '.join(names)}: give any other as --profile, "
            "or name the sender's for more advice"
        )
        return "\n".join(lines)
    own = ranges(profile)
    may_be_stereo = profile.sound_carrier and recording.format == "WAV" and not recording.real
    lines += [
        "other things to try:" if spreads.needed else "things to try:",
        f"  format: it was read as {recording.format}; --format sets another",
        f"  sample rate: it was taken as {source.rate:.0f}; --sample-rate sets another",
        *([] if recording.real else ["  swapped I and Q: --swap-iq"]),
        *(["  two microphones: --channels 2"] if may_be_stereo else []),
        f"  carrier offset: ±{profile.max_cfo:.0f} Hz was searched; --shift HZ moves the centre",
        "  clipping: lower the receiver's gain",
        f"  channel: the ranges are {seconds(own.delay_s)} and ±{hertz(own.doppler_hz)}",
        f"  profile: --profile {names[0]} must be the sender's",
    ]
    return "\n".join(lines)
