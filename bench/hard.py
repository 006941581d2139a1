"""Measures packet delivery under interference, and one core's speed on the costliest inputs."""

import time
from collections.abc import Iterator

import common  # isort: skip
import numpy as np
from air import RATE, Air
from interference import INTERFERERS, with_interference

from gnuradio.otfs import link

PACKETS = 300


def sent(**changes: object) -> np.ndarray:
    sender = link.Transmitter(link.Profile.load(**changes))
    return sender(np.random.default_rng(0).bytes(PACKETS * sender.packet_bytes))


def read(samples: np.ndarray) -> tuple[float, float]:
    """Return the fraction of packets that arrive, and the speed as a multiple of real time."""
    receiver, start = link.Receiver(), time.process_time()
    bursts = receiver(samples) + receiver.flush()
    seconds = time.process_time() - start
    return sum(b.payload is not None for b in bursts) / PACKETS, len(samples) / RATE / seconds


def costly_inputs() -> Iterator[tuple[str, np.ndarray]]:
    usual = sent()
    yield "a good link, at 14 dB", Air(14).ours(usual)
    for qam, rate, snr_db in ((4, "1/2", 3), (16, "1/2", 9), (64, "1/2", 14), (64, "5/6", 24)):
        yield (
            f"{qam}-QAM, rate {rate}, at {snr_db} dB",
            Air(snr_db).ours(sent(qam=qam, code_rate=rate)),
        )
    yield "uncoded 64-QAM at 22 dB", Air(22).ours(sent(qam=64, fec="none"))
    yield "format 1, 16-QAM at 11 dB", Air(11).ours(sent(qam=16, burst_format=1))
    yield "6 kHz of Doppler", Air(20, doppler_hz=6000).ours(usual)
    for spacing in (600, 2500, 8000):
        alone = np.pad(usual[:600], (0, spacing - 600))
        yield f"our preamble, every {spacing} samples", Air(20).ours(np.resize(alone, len(usual)))
    for length in (2500, 5000, 6000, 8000):
        yield (
            f"a burst's first {length} samples, repeated",
            Air(20).ours(np.resize(usual[:length], len(usual))),
        )
    after_preamble = np.arange(len(usual)) % link.Transmitter().burst_samples > 590
    yield "bursts with no preamble", Air(20).ours(usual * after_preamble)
    yield (
        "3 dB, under carrier, neighbour and pulses",
        with_interference("carrier, neighbour and pulses together", usual, Air(3)),
    )


def speeds(rounds: int = 3) -> dict[str, tuple[float, float]]:
    """Return each costly input's median speed, and the share of its packets that arrive."""
    inputs = dict(costly_inputs())
    results = np.median([[read(each) for each in inputs.values()] for _ in range(rounds)], axis=0)
    return {name: (speed, share) for name, (share, speed) in zip(inputs, results, strict=True)}


def main() -> None:
    common.print_machine()
    links = {
        "4-QAM, 14 dB": (sent(), 14),
        "16-QAM, 22 dB": (sent(qam=16), 22),
        "64-QAM, 30 dB": (sent(qam=64), 30),
    }
    common.print_header("beside the signal", *links)
    for name in INTERFERERS:
        shares = (
            read(with_interference(name, bursts, Air(snr_db)))[0]
            for bursts, snr_db in links.values()
        )
        common.print_row([name, *(f"{share:.1%}" for share in shares)])
    common.print_header("input", "times real time", "packets that arrive")
    for name, (speed, share) in speeds().items():
        common.print_row([name, f"{speed:.1f}", f"{share:.0%}"])


if __name__ == "__main__":
    main()
