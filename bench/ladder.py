"""Packet loss against SNR for every step of the ladder, and the LDPC decoder alone."""

from concurrent.futures import ProcessPoolExecutor

import common  # isort: skip
import timeit
from functools import partial

import numpy as np
from air import Air

from gnuradio.otfs import link, phy
from gnuradio.otfs.link.format._codes import least_snr
from gnuradio.otfs.link.format._ladder import Step, ladder
from gnuradio.otfs.support._figure import picture

PACKETS, TOP_DB = 500, 38


def loss(profile: link.Profile, air: Air, packets: int) -> float:
    sender, receiver = link.Transmitter(profile), link.Receiver(profile)
    data = np.random.default_rng(air.seed).bytes(packets * sender.packet_bytes)
    good = [b for b in receiver(air.ours(sender(data))) + receiver.flush() if b.payload is not None]
    assert all(
        b.payload == data[b.sequence * sender.packet_bytes :][: sender.packet_bytes] for b in good
    )
    return 1 - len(good) / packets


def curve(step: Step) -> dict[float, float]:
    """From where most are lost to where under 1% is. Few packets do while many are lost."""
    profile = link.Profile.load(qam=step.qam, code_rate=step.code_rate)
    snr, points = round(10 * np.log10(least_snr(step.qam, step.code_rate))) + 2.0, {}
    last = 1.0
    while last > 0.005 and snr <= TOP_DB:
        last = points[snr] = loss(profile, Air(snr), PACKETS if last < 0.7 else PACKETS // 5)
        snr += 1
    return points


def needed(points: dict[float, float], lost: float) -> float:
    """The SNR for this loss."""
    logs = -np.log(np.minimum.accumulate(np.maximum([*points.values()], 0.5 / PACKETS)))
    return float(np.interp(-np.log(lost), logs, [*points], right=np.inf))


def decoder_alone() -> None:
    code, rng, words = phy.LdpcCode(3840, 7680), np.random.default_rng(0), 2000
    data = rng.integers(0, 2, (words, 3840), np.uint8)
    signs = 2 * code.encode(data).astype(np.float32) - 1
    common.print_header("Eb/N0", "words lost", "iterations", "Mbit/s")
    for eb_n0_db in (1, 1.5, 4):
        variance = 10 ** (-eb_n0_db / 10)
        llr = (signs + variance**0.5 * rng.standard_normal(signs.shape, np.float32)) * (
            2 / variance
        )
        found = code.decode(llr)
        speed = (
            data.size
            / np.median(timeit.repeat(partial(code.decode, llr), number=1, repeat=5))
            / 1e6
        )
        lost = f"{(found.bits != data).any(axis=1).sum()} of {words}"
        common.print_row([f"{eb_n0_db} dB", lost, f"{found.iterations.mean():.1f}", f"{speed:.0f}"])


def main() -> None:
    common.print_machine()
    decoder_alone()
    steps = sorted(ladder(link.Profile()), key=lambda step: (step.qam, step.bit_rate))
    common.print_header("QAM", "rate", "90% from", "99% from")
    styles = {4: "o-", 16: "s--", 64: "^:"}
    with (
        ProcessPoolExecutor() as pool,
        picture(common.IMAGES / "ladder.png", 1, (10, 4.8)) as (axes,),
    ):
        for i, (step, points) in enumerate(zip(steps, pool.map(curve, steps), strict=True)):
            common.print_row(
                [
                    step.qam,
                    step.code_rate,
                    *(f"{needed(points, lost):.1f} dB" for lost in (0.1, 0.01)),
                ]
            )
            lost, label = (
                np.maximum([*points.values()], 0.5 / PACKETS),
                f"{step.qam}-QAM, {step.code_rate}",
            )
            axes.semilogy([*points], lost, styles[step.qam], c=f"C{i % 6}", ms=4, label=label)
        axes.set(xlabel="SNR (dB)", ylabel="packets lost", ylim=(0.9 / PACKETS, 1.1))
        axes.set_title("The whole receiver on the harsh channel")
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)


if __name__ == "__main__":
    main()
