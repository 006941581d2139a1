"""Packet loss against speed, beside GNU Radio's own OFDM modem. Redraws the figure.

Both have 1.25 MHz, a peak of 0.9, and the same fading and noise. The OFDM modem is digital.ofdm_tx
and ofdm_rx as they come: 64 carriers, a prefix of 16, 96-byte packets, and a CRC but no code.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

import common  # isort: skip
import os

import numpy as np
import soxr
from air import Air
from ladder import loss

from gnuradio.otfs import link
from gnuradio.otfs.phy._fading import LIGHT_KMH
from gnuradio.otfs.support._figure import picture

CARRIER_GHZ, SNR_DB, SPEEDS = 5.9, 35, (3, 30, 60, 120, 200, 300, 400, 500)
SEEDS, PACKETS = 8, 60  # many short runs, since slow fading changes little within one
OFDM_RATE, OFDM_BYTES, GAP = 1.5e6, 96, 160  # 53 carriers of 64 then take 1.24 MHz
MODEMS = {
    "gr-otfs, 4-QAM at rate 1/2": ("otfs", 4),
    "gr-otfs, 16-QAM at rate 1/2": ("otfs", 16),
    "GNU Radio's OFDM, BPSK": ("ofdm", 1),
    "GNU Radio's OFDM, QPSK": ("ofdm", 2),
}


def _resampled(samples: np.ndarray, rate: float, to: float) -> np.ndarray:
    pairs = soxr.resample(samples.view(np.float32).reshape(-1, 2), rate, to)
    return np.ascontiguousarray(pairs).view(np.complex64).ravel()


def ofdm_loss(bits: int, air: Air, packets: int) -> tuple[float, float]:
    """And the payload's bits a second."""
    from gnuradio import blocks, digital, gr

    data = np.random.default_rng(air.seed).integers(0, 256, (packets, OFDM_BYTES), np.uint8)
    options = {"bps_payload": bits, "scramble_bits": True, "packet_length_tag_key": "length"}
    top, sink = gr.top_block(), blocks.vector_sink_c()
    cutter = blocks.stream_to_tagged_stream(1, 1, OFDM_BYTES, "length")
    top.connect(blocks.vector_source_b(data.ravel()), cutter, digital.ofdm_tx(**options), sink)
    top.run()
    rows = np.pad(np.array(sink.data(), np.complex64).reshape(packets, -1), ((0, 0), (0, GAP)))
    sent = _resampled(np.pad(rows.ravel(), (0, 4000)), OFDM_RATE, air.rate)
    sent *= 0.9 / np.quantile(np.abs(sent), 0.999)  # clipping one sample in 1000 does no harm
    sent /= np.maximum(np.abs(sent) / 0.9, 1)

    ours = link.Transmitter()(bytes(4000))
    heard = replace(air, snr_db=air.snr_db + 10 * np.log10(sent.var() / ours.var())).ours(sent)
    heard = _resampled(heard - heard.mean(), air.rate, OFDM_RATE)  # a radio's DC removal
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(blocks.vector_source_c(heard), digital.ofdm_rx(**options), sink)
    top.run()
    received = bytes(sink.data())
    lost = np.mean([row.tobytes() not in received for row in data])
    return float(lost), 8 * OFDM_BYTES * OFDM_RATE / rows.shape[1]


def run(job: tuple[tuple[str, int], int, int]) -> tuple[float, float]:
    (modem, order), speed, seed = job
    air = Air(SNR_DB, doppler_hz=speed * CARRIER_GHZ * 1e9 / LIGHT_KMH, seed=seed)
    if modem == "ofdm":
        return ofdm_loss(order, air, 4 * PACKETS)
    profile = link.Profile.load(qam=order)
    # At the same peak, each order has its own mean power.
    own, usual = (link.Transmitter(each)(bytes(9000)).var() for each in (profile, "default"))
    air = replace(air, snr_db=SNR_DB + 10 * np.log10(own / usual))
    return loss(profile, air, PACKETS), link.Transmitter(profile).bit_rate


def main() -> None:
    os.environ["GR_CONF_LOG_LOG_LEVEL"] = "warn"  # it logs every header that fails
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(run, product(MODEMS.values(), SPEEDS, range(SEEDS))))
    means = np.reshape(results, (len(MODEMS), len(SPEEDS), SEEDS, 2)).mean(axis=2)
    common.print_header("km/h", *map(str, SPEEDS))
    with picture(common.IMAGES / "ofdm.png", 1, (7, 4.2)) as (axes,):
        for name, style, rows in zip(MODEMS, ("o-", "x--", "s-", "^-"), means, strict=True):
            common.print_row([name, *(f"{lost:.1%}" for lost in rows[:, 0])])
            axes.plot(
                SPEEDS, 100 * rows[:, 0], style, label=f"{name}: {rows[0, 1] / 1e6:.2f} Mbit/s"
            )
        title = f"EVA at {CARRIER_GHZ} GHz; the same bandwidth, peak power and noise"
        axes.set(xlabel="speed (km/h)", ylabel="packets lost (%)", title=title)
        axes.grid(alpha=0.3)
        axes.legend()


if __name__ == "__main__":
    main()
