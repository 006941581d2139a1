"""The harsh channel of the modem's benchmarks and tests, and a receiver that is told all of it."""

from dataclasses import dataclass

import numpy as np
import soxr

from gnuradio.otfs import link, phy
from gnuradio.otfs.link.format._burst import BurstShape
from gnuradio.otfs.phy._fading import LIGHT_KMH, FadingStream
from gnuradio.otfs.phy._frontend import mix_and_filter
from gnuradio.otfs.phy._paths import white_noise

EVA_NS = np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510])
EVA_DB = np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9])


@dataclass(frozen=True)
class Air:
    """EVA, clock error, carrier offset, DC at -10 dBc, noise and gain, at 2 samples a symbol.

    The SNR is the bursts' mean power over the noise in the symbol-rate bandwidth.
    """

    snr_db: float = 14
    cfo_hz: float = 50e3
    ppm: float = 40
    gain: float = 1
    doppler_hz: float = 2000
    start: int = 3217
    seed: int = 0
    rate: float = 2e6

    def stream(self) -> FadingStream:
        fading = phy.Fading("EVA", 1e9, self.doppler_hz * LIGHT_KMH / 1e9, self.rate)
        return FadingStream(fading, np.random.default_rng(self.seed))

    def noise_var(self, bursts: np.ndarray) -> float:
        return 2 * float(np.mean(np.abs(bursts) ** 2)) * 10 ** (-self.snr_db / 10)

    def padded(self, bursts: np.ndarray) -> np.ndarray:
        return np.pad(bursts, (self.start, 1000))

    def noise(self, bursts: np.ndarray, count: int) -> np.ndarray:
        return white_noise(np.random.default_rng([self.seed, 1]), (count,), self.noise_var(bursts))

    def _finish(self, bursts: np.ndarray, samples: np.ndarray) -> np.ndarray:
        offset = np.complex64(np.sqrt(np.mean(np.abs(bursts) ** 2) / 10) * np.exp(1j))
        return (samples + offset) * np.float32(self.gain)

    def ours(self, bursts: np.ndarray, leak: float = 0) -> np.ndarray:
        """`leak` is the amplitude of the sender's own carrier."""
        pairs = (
            self.stream()(self.padded(bursts) + np.float32(leak)).view(np.float32).reshape(-1, 2)
        )
        drifted = np.ascontiguousarray(soxr.resample(pairs, 1e6, 1e6 + self.ppm)).view(np.complex64)
        shifted = mix_and_filter(drifted.T, -self.cfo_hz / self.rate)[0]
        return self._finish(bursts, shifted + self.noise(bursts, len(shifted)))

    def gnuradios(self, bursts: np.ndarray) -> np.ndarray:
        """The same from GNU Radio's own blocks."""
        from gnuradio import blocks, channels, gr

        amplitudes = np.sqrt(10 ** (EVA_DB / 10) / np.sum(10 ** (EVA_DB / 10)))
        delays = EVA_NS * 1e-9 * self.rate + 4
        fading = channels.selective_fading_model(
            8, self.doppler_hz / self.rate, False, 0, self.seed + 1, delays, amplitudes, 16
        )
        model = channels.channel_model(
            self.noise_var(bursts) ** 0.5,
            self.cfo_hz / self.rate,
            1 + self.ppm * 1e-6,
            [1],
            self.seed + 1,
        )
        top, sink = gr.top_block(), blocks.vector_sink_c()
        top.connect(blocks.vector_source_c(self.padded(bursts)), fading, model, sink)
        top.run()
        return self._finish(bursts, np.array(sink.data(), np.complex64))


def told_the_channel(air: Air, profile: link.Profile, bursts: np.ndarray, kind: str) -> np.ndarray:
    """(bursts, data cells) decisions, with the same fading and nothing else but noise."""
    shape, frame, stream = BurstShape(profile), profile.frame, air.stream()
    faded = stream(air.padded(bursts))
    matched = mix_and_filter((faded + air.noise(bursts, len(faded)))[None], 0, shape.pulse)[0]
    # The window of taps opens a few symbols before the first path, to hold the pulses' tails.
    early = 2 * (profile.max_delay // 2 - 1) - stream.LATENCY
    starts = (
        air.start
        + np.arange(len(bursts) // shape.length) * shape.length
        + shape.frame_start
        - early
    )
    frames = matched[(starts - shape.lead)[:, None] + 2 * np.arange(frame.samples)]

    pulse = np.convolve(shape.scaled_pulse, shape.pulse)
    responses = np.zeros((len(stream.delays), 200))
    for response, delay, weights in zip(responses, stream.delays, stream.weights, strict=True):
        response[int(delay) :][: len(pulse) + len(weights) - 1] = np.convolve(pulse, weights)
    delays = np.arange(profile.max_delay + 1)
    taps = responses[:, 2 * shape.lead - early + 2 * delays]
    times = (starts + 2 * frame.cp_len)[:, None, None, None] + 2 * delays
    gain = (stream.gains[..., None] * taps[:, None]) * np.exp(
        2j * np.pi * stream.shifts[..., None] * times
    )
    doppler = np.repeat(stream.shifts * 2 * frame.symbols, len(delays))
    paths = phy.Paths(gain.reshape(len(starts), -1), np.tile(delays, stream.gains.size), doppler)
    detector = phy.Detector(kind, frame, profile.qam, pilots=profile.pilots)
    noise_var = air.noise_var(bursts) * np.sum(shape.pulse**2)
    return detector(phy.demodulate(frame, frames), paths, noise_var).hard[:, profile.data_cells]


def uncoded_errors(
    air: Air, qam: int, count: int, kind: str = "cascade"
) -> tuple[float, float, int]:
    """The SER of the real receiver and of the one that is told, and the bursts that the first lost.

    Both SERs are over the bursts whose header the real receiver read.
    """
    profile = link.Profile.load(qam=qam, fec="none", burst_format=1)
    sender, receiver = link.Transmitter(profile), link.Receiver(profile, kind, effort="full")
    bursts = sender(np.random.default_rng(air.seed).bytes(count * sender.packet_bytes))
    clean = receiver(bursts) + receiver.flush()
    sent = phy.qam_slice([burst.symbols for burst in clean], qam).reshape(
        count, -1, qam.bit_length() - 1
    )
    heard = {
        b.sequence: b.symbols
        for b in receiver(air.ours(bursts)) + receiver.flush()
        if b.sequence is not None
    }

    def ser(symbols: np.ndarray) -> float:
        return float(
            (phy.qam_slice(symbols, qam).reshape(-1, *sent.shape[1:]) != sent[[*heard]])
            .any(axis=2)
            .mean()
        )

    told = told_the_channel(air, profile, bursts, kind)
    return ser(np.array([*heard.values()])), ser(told[[*heard]]), count - len(heard)
