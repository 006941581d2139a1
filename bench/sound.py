"""Sound through simulated rooms and HF paths: the profiles' targets, then beside codec2 and ggwave.

Give "targets" or "rivals" to run only that part.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from multiprocessing import Pool
from typing import Any

import common
import numpy as np
import room
import ssb
from scipy.signal import hilbert
from sound_modems import RATE, Codec2, Ggwave, Modem, Ours

Channel = Callable[..., np.ndarray]  # takes the sound, a seed and optionally the power for the SNR
SHORT_BYTES = 20
_SECONDS = 45  # of sound through each draw of a channel
_FIRST_SEED = 1000  # the profiles were chosen on seeds below this
_PEAK_DB = 6  # the rivals' SNRs refer to a power this far below the peak, about our mean power


@cache
def _room(kind: str, rt60_s: float, direct_db: float, seed: int) -> np.ndarray:
    return getattr(room, kind)(rt60_s, direct_db, RATE, seed)


def in_room(
    kind: str, rt60_s: float, direct_db: float, sound: np.ndarray, seed: int, **more: Any
) -> np.ndarray:
    response = _room(kind, rt60_s, direct_db, seed)
    return room.recorded(sound, RATE, response, seed, ppm=100 * (-1) ** seed, **more)


def on_hf(
    snr_db: float,
    path: tuple[float, float],
    most_hz: float,
    sound: np.ndarray,
    seed: int,
    **more: Any,
) -> np.ndarray:
    """`path` is the delay in ms and the spread in Hz. The mistuning is up to `most_hz`."""
    off_tune_hz = most_hz * (1, -1, 0.5, -0.25, 0)[seed % 5]
    return ssb.heard(sound, RATE, seed, snr_db, *path, off_tune_hz, **more)


def _text(rng: np.random.Generator, size: int) -> bytes:
    return rng.integers(33, 127, size, np.uint8).tobytes()


def trial(modem: Modem, channel: Channel, seed: int, by_peak: bool = False) -> np.ndarray:
    """Return the packets that arrived, those sent, their bits and their seconds."""
    rng = np.random.default_rng(seed)
    one_s = len(modem.send([_text(rng, modem.packet_bytes)])) / RATE
    count = 5 * max(round(_SECONDS / one_s / 5), 1)  # whole bursts of codec2's
    packets = [_text(rng, modem.packet_bytes) for _ in range(count)]
    sound = modem.send(packets)
    power = (
        {"power": np.abs(hilbert(sound)).max() ** 2 / 2 / 10 ** (_PEAK_DB / 10)} if by_peak else {}
    )
    good = len(set(modem.receive(channel(sound, seed, **power))) & set(packets))
    return np.array([good, count, 8 * modem.packet_bytes * count, len(sound) / RATE])


def _measured(job: tuple[Callable[[], Modem], Channel, int, bool]) -> tuple[float, float, int]:
    """Return the share of packets that arrive, the payload's bit rate, and the packets sent."""
    make, channel, draws, by_peak = job
    trials = (trial(make(), channel, _FIRST_SEED + seed, by_peak) for seed in range(draws))
    good, sent, bits, seconds = sum(trials)
    return good / sent, bits / seconds, int(sent)


def targets() -> None:
    rooms = {"decaying noise": "decaying_noise", "image sources": "image_sources"}
    cases = [
        (
            name,
            None,
            f"{label}, RT60 {rt60_s} s, direct {db} dB",
            partial(in_room, kind, rt60_s, db),
        )
        for name, rt60_s, db in (
            ("room", 0.6, -10),
            ("room", 0.6, -20),
            ("room", 0.8, -10),
            ("hall", 1.9, -10),
            ("hall", 1.9, -20),
        )
        for label, kind in rooms.items()
    ]
    paths = [(0.5, 0.1), (0.5, 0.5), (1, 0.5), (2, 1.5), (4, 2)]
    cases += [
        ("hf", rate, f"{path[0]} ms, {path[1]} Hz, {snr_db} dB", partial(on_hf, snr_db, path, 75))
        for rate, snr_db, path in [
            (None, 5, (2, 1)),
            ("1/5", -2, (2, 1)),
            *((None, 10, p) for p in paths),
        ]
    ]
    jobs = [
        (partial(Ours, name, None, rate), channel, 30, False) for name, rate, _, channel in cases
    ]
    common.print_header("profile", "channel", "bit/s", "packets that arrive", "of")
    with Pool() as pool:
        for (name, rate, label, _), (share, bit_rate, sent) in zip(
            cases, pool.imap(_measured, jobs), strict=True
        ):
            profile = f"`{name}`" + f" at rate {rate}" * bool(rate)
            common.print_row([profile, label, f"{bit_rate:.0f}", f"{share:.1%}", sent])


def _set_ups(is_room: bool) -> dict[str, dict[str, Callable[[], Modem]]]:
    """Each modem's set-ups, by name. The one with the best goodput counts."""
    steps = [(4, "1/5"), (4, "1/3"), (4, "1/2"), (4, "3/4"), (16, "1/2"), (16, "3/4"), (64, "2/3")]
    names = ("room", "hall") if is_room else ("hf",)
    speeds, first = ("normal", "fast", "fastest"), 0 if is_room else 6
    return {
        "ours": {
            f"`{n}` {qam}-QAM {rate}": partial(Ours, n, qam, rate)
            for n in names
            for qam, rate in steps[: 7 - 2 * is_room]
            if n != "hall" or qam == 4
        },
        **{
            mode: {f"bursts of {n}": partial(Codec2, mode, n) for n in (1, 5)}
            for mode in ("DATAC1", "DATAC3")
        },
        "ggwave": {
            f"{speed}, {size} bytes": partial(Ggwave, first + n, size)
            for n, speed in enumerate(speeds)
            for size in (SHORT_BYTES, 140 if is_room else 40)
        },
    }


def rivals() -> None:
    """The HF receiver is in tune here, because ggwave needs that."""
    channels = {
        f"room: RT60 {rt60_s} s, direct {db} dB": partial(in_room, "decaying_noise", rt60_s, db)
        for rt60_s, db in ((0.25, 10), (0.25, -10), (0.6, -10), (1.9, -10))
    } | {f"HF: {db} dB": partial(on_hf, db, (2, 1), 0) for db in (-5, -2, 0, 5, 10, 20)}
    common.print_header("goodput in bit/s", *_set_ups(True))
    with Pool() as pool:
        for label, channel in channels.items():
            cells = []
            for set_ups in _set_ups(label.startswith("room")).values():
                results = pool.map(
                    _measured, [(make, channel, 5, True) for make in set_ups.values()], 1
                )
                goodput, name = max(
                    (share * rate, name)
                    for (share, rate, _), name in zip(results, set_ups, strict=True)
                )
                cells.append(f"{goodput:.0f} ({name})" if goodput else "0")
            common.print_row([label, *cells])
    modems: dict[str, Modem] = {f"`{name}`": Ours(name) for name in ("audio", "room", "hall", "hf")}
    modems |= {mode: Codec2(mode, 1) for mode in ("DATAC1", "DATAC3")}
    modems |= {"ggwave normal": Ggwave(0, SHORT_BYTES), "ggwave fastest": Ggwave(2, SHORT_BYTES)}
    common.print_header("", *modems)
    sounds = [
        modem.send([_text(np.random.default_rng(0), SHORT_BYTES)]) for modem in modems.values()
    ]
    common.print_row(
        [f"seconds for {SHORT_BYTES} bytes", *(f"{len(each) / RATE:.1f}" for each in sounds)]
    )
    crests = (np.abs(hilbert(each)).max() ** 2 / 2 / np.mean(each**2) for each in sounds)
    common.print_row(["peak over mean, dB", *(f"{10 * np.log10(each):.1f}" for each in crests)])


if __name__ == "__main__":
    print("All paths are simulated.")
    for part in (targets, rivals):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
