"""Packets through the harsh channel, and what estimating the channel costs. Redraws the curves."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import common  # isort: skip
import numpy as np
from air import Air, uncoded_errors

from gnuradio.otfs import link
from gnuradio.otfs.support._figure import picture

BURSTS = 500  # of one realisation
EXTREMES = [(50e3, 40, 1e-4), (-50e3, -40, 1e4), (17e3, 40, 1), (0, -40, 30)]  # Hz, ppm, gain
SNRS = {4: [9, 10.5, 12, 13.5, 15], 16: [16, 17.5, 19, 20.5, 22]}
DETECTORS = ("cascade", "bpicnet", "mmse")


def delivered(snr_db: float, blocks: str, case: int) -> list[int]:
    sender = link.Transmitter()
    data = np.random.default_rng(case).bytes(BURSTS * sender.packet_bytes)
    samples = getattr(Air(snr_db, *EXTREMES[case], seed=case), blocks)(sender(data))
    counts = []
    for kind in DETECTORS:
        receiver = link.Receiver(detector=kind)
        good = [burst for burst in receiver(samples) + receiver.flush() if burst.payload]
        assert all(data.startswith(b.payload, b.sequence * sender.packet_bytes) for b in good)
        counts.append(len(good))
    return counts


def reliability(seed: int) -> int:
    """At 14 dB. Every other run has gaps between its bursts."""
    sender, gap = link.Transmitter(), 3001 * (seed % 2)
    bursts = sender(np.random.default_rng(seed).bytes(BURSTS * sender.packet_bytes))
    air = Air(
        14 - 10 * np.log10(1 + gap / sender.burst_samples), *EXTREMES[seed // 2 % 4], seed=seed
    )
    receiver, lone = link.Receiver(), np.pad(bursts.reshape(BURSTS, -1), ((0, 0), (0, gap)))
    return sum(b.payload is not None for b in receiver(air.ours(lone.ravel())) + receiver.flush())


def uncoded(qam: int, snr_db: float, case: int) -> tuple[float, float, int]:
    return uncoded_errors(Air(snr_db, *EXTREMES[case], seed=case), qam, BURSTS)


def crossing(snrs: list[float], sers: np.ndarray) -> float:
    return float(np.interp(3, -np.log10(np.maximum(sers, 1e-9)), snrs))


def main() -> None:
    common.print_machine()
    cases, total = range(len(EXTREMES)), BURSTS * len(EXTREMES)
    with ProcessPoolExecutor() as pool:
        common.print_header("SNR", "channel blocks", *(f"`{kind}`" for kind in DETECTORS))
        for snr_db, blocks in [(14, "ours"), (14, "gnuradios"), (7, "ours"), (5.5, "ours")]:
            counts = np.sum(
                list(
                    pool.map(delivered, itertools.repeat(snr_db), itertools.repeat(blocks), cases)
                ),
                axis=0,
            )
            whose = "ours" if blocks == "ours" else "GNU Radio's"
            common.print_row([f"{snr_db} dB", whose, *(f"{n / total:.2%}" for n in counts)])

        print(f"\n{sum(pool.map(reliability, range(40)))} of {40 * BURSTS} at 14 dB", flush=True)

        common.print_header("QAM", "channel known", "channel estimated", "cost", "bursts lost")
        with picture(common.IMAGES / "estimation.png", 1, (6.5, 4.2)) as (axes,):
            for colour, (qam, snrs) in zip(("C0", "C1"), SNRS.items(), strict=True):
                jobs = zip(*itertools.product([qam], snrs, cases), strict=True)
                results = np.reshape(list(pool.map(uncoded, *jobs)), (len(snrs), len(cases), 3))
                estimated, known, _ = results.mean(axis=1).T
                axes.semilogy(snrs, estimated, f"{colour}o-", label=f"{qam}-QAM, estimated")
                axes.semilogy(snrs, known, f"{colour}s--", label=f"{qam}-QAM, known")
                ideal, real = crossing(snrs, known), crossing(snrs, estimated)
                lost = f"{results[..., 2].sum():.0f} of {total * len(snrs)}"
                common.print_row(
                    [qam, f"{ideal:.1f} dB", f"{real:.1f} dB", f"{real - ideal:.2f} dB", lost]
                )
            axes.set(
                xlabel="SNR (dB)", ylabel="symbol error rate", title="Uncoded, EVA, 2 kHz Doppler"
            )
            axes.grid(alpha=0.3, which="both")
            axes.legend()


if __name__ == "__main__":
    main()
