"""Transmitter and receiver on arrays: harsh channels, interference, and other people's frames."""

import numpy as np
import oracles
import pytest
from air import Air
from support import gaussian, payload, receive
from told import uncoded_errors

from gnuradio.otfs import link

SIZE, LENGTH = 373, 8882  # of the default profile's packets and bursts


def arrived(samples, data):
    """The sequence numbers of the good packets, which must hold the right bytes."""
    good = [burst for burst in receive(samples) if burst.payload is not None]
    assert all(b.payload == data[b.sequence * SIZE :][:SIZE] for b in good)
    return [burst.sequence for burst in good]


@pytest.mark.parametrize("fec", ["ldpc", "conv", "none"])
@pytest.mark.parametrize("qam", [4, 16, 64])
@pytest.mark.parametrize("name", ["default", "narrow", "wide", "high-doppler"])
def test_clean_bursts_come_back_and_stay_within_one(name, qam, fec):
    sender = link.Transmitter(link.Profile.load(name, qam=qam, fec=fec))
    data = payload(sender.packet_bytes) + bytes(sender.packet_bytes) + b"\xff" * 5
    samples = sender(data)
    bursts = receive(samples, name)
    assert np.abs(samples).max() <= 1
    assert b"".join(burst.payload for burst in bursts) == data
    assert [burst.position for burst in bursts] == [i * sender.burst_samples for i in range(3)]


@pytest.mark.parametrize("framing", ["packet", "raw"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"samples_per_symbol": 1},
        {"samples_per_symbol": 2},
        {"guard_doppler": 4},
        {"guard_delay": 2},
        {"pilot_value": 2},
    ],
    ids=str,
)
def test_own_profiles_carry_text_and_report_a_clean_signal(framing, changes):
    profile = link.Profile(framing=framing, **changes)
    text = "\n".join(map(str, range(1200))).encode()
    bursts = receive(link.Transmitter(profile)(text), profile)
    used = 2 * len(profile.data_cells)  # a raw frame's bits need not fill whole bytes
    bits = [np.unpackbits(np.frombuffer(burst.payload, np.uint8))[:used] for burst in bursts]
    assert np.packbits(np.concatenate(bits)).tobytes().rstrip(b"\0") == text
    assert min(burst.snr_db for burst in bursts) > 10


def test_default_profile_carries_enough_and_stays_in_band():
    for fec, least in (("conv", 0.6e6), ("none", 1.2e6)):
        samples = link.Transmitter(link.Profile.load(fec=fec))(payload(50000))
        assert 8 * 50000 / (len(samples) / 2e6) >= least
    power = np.abs(np.fft.fft(samples)) ** 2
    assert power[np.abs(np.fft.fftfreq(len(power), 1 / 2e6)) > 650e3].sum() < 1e-4 * power.sum()


@pytest.mark.parametrize("blocks", ["ours", "gnuradios"])
@pytest.mark.parametrize(
    ("cfo_hz", "ppm", "gain"), [(50e3, -40, 1e-4), (-50e3, 40, 1e4), (300, 0, 1)]
)
def test_99_percent_arrive_through_everything_at_once(blocks, cfo_hz, ppm, gain):
    data = payload(400 * SIZE)
    samples = getattr(Air(14, cfo_hz, ppm, gain), blocks)(link.Transmitter()(data))
    assert len(set(arrived(samples, data))) >= 396


@pytest.mark.parametrize(("qam", "snr_db", "allowed_db"), [(4, 11, 1), (16, 18.5, 1.5)])
def test_estimating_the_channel_costs_little(qam, snr_db, allowed_db):
    estimated, _, lost = uncoded_errors(Air(snr_db + allowed_db), qam, 120)
    _, known, _ = uncoded_errors(Air(snr_db), qam, 120)
    assert 2e-4 < known < 5e-3
    assert estimated <= known
    assert lost <= 1


def test_how_the_stream_is_cut_makes_no_difference():
    rng, receiver = np.random.default_rng(0), link.Receiver()
    samples = Air().ours(link.Transmitter()(payload(20 * SIZE)))
    pieces = np.split(samples, np.sort(rng.integers(0, len(samples), 150)))
    cut = [burst for piece in pieces for burst in receiver(piece)] + receiver.flush()
    assert [(b.position, b.payload) for b in cut] == [
        (b.position, b.payload) for b in receive(samples)
    ]
    assert len(cut) == 20


def nuisances():
    rng, n = np.random.default_rng(0), np.arange(1_000_000)
    noise, tone = gaussian(rng, len(n)), np.exp(0.3j * n)
    return {
        "noise": noise,
        "silence": 0 * noise,
        "dc": np.full(len(n), 0.3 - 2j),
        "tone": tone,
        "tone in noise": tone + 0.01 * noise,
        "noise pulses": noise * np.where(n % 7001 < 300, 100, 0.01),
        "tone pulses": tone * (n % 5000 < 100),
        "clicks": 1.0 * (n % 256 == 0),
        "our own chirp": np.exp(1j * np.pi * (n[:50000] % 768 - 384) ** 2 / 768),
        "nan": np.full(len(n), np.nan),
    }


@pytest.mark.parametrize("name", nuisances())
def test_nuisances_give_no_packet_and_no_backlog(name):
    receiver = link.Receiver()
    for piece in np.array_split(nuisances()[name], 100):
        assert all(burst.sequence is None for burst in receiver(piece))
    held = sum(piece.size for piece in receiver._chain._search._history._pieces)
    assert held < 3 * LENGTH + 2 * len(piece)


@pytest.mark.parametrize("harm", ["pulse", "drop", "nan", "huge"])
def test_harm_loses_only_the_bursts_that_it_hits(harm):
    data, rng = payload(30 * SIZE), np.random.default_rng(1)
    samples = Air(18, 20e3, 0, start=0).ours(link.Transmitter()(data))
    hit = {26: 8000, 19: 100, 12: 4000, 5: 1000}
    for burst, place in hit.items():
        span = slice(burst * LENGTH + place, burst * LENGTH + place + 700)
        if harm == "drop":
            samples = np.delete(samples, span)
        else:
            samples[span] += {"pulse": 1000, "nan": np.nan, "huge": 1e30}[harm] * gaussian(rng, 700)
    assert set(range(30)) - set(arrived(samples, data)) <= set(hit)


@pytest.mark.parametrize(
    ("rows", "columns", "prefix", "pilot", "guard", "qam"),
    [
        (32, 16, 6, (16, 8), (4, 8), 4),
        (64, 32, 16, (10, 3), (6, 8), 4),
        (31, 13, 5, (0, 0), (5, 6), 16),
    ],
)
def test_someone_elses_frames(rows, columns, prefix, pilot, guard, qam):
    """Made here from the equations, with a random preamble and a doubly spread channel."""
    rng = np.random.default_rng(rows)
    preamble, value, width = np.exp(2j * np.pi * rng.random(127)), 12 - 16j, int(np.log2(qam))
    profile = link.Profile(
        framing="raw",
        sample_rate=1e6,
        qam=qam,
        delay_bins=rows,
        doppler_bins=columns,
        cp_len=prefix,
        pilot_delay=pilot[0],
        pilot_doppler=pilot[1],
        pilot_value=value,
        guard_delay=guard[0],
        guard_doppler=guard[1],
        preamble=preamble,
        max_cfo=5e3,
    )
    data = np.ones((columns, rows), bool)
    data[
        np.ix_(
            (pilot[1] + np.arange(-guard[1], guard[1] + 1)) % columns,
            (pilot[0] + np.arange(-guard[0], guard[0] + 1)) % rows,
        )
    ] = False
    bits, pieces = rng.integers(0, 2, (6, data.sum(), width)), []
    for frame_bits in bits:
        grid = np.zeros((columns, rows), complex)
        grid[data], grid[pilot[::-1]] = [oracles.qam_point(label) for label in frame_bits], value
        body = np.fft.ifft(grid, axis=0, norm="ortho").ravel()
        pieces += [preamble, body[-prefix:], body, np.zeros(rng.choice([0, 300]))]
    sent = np.concatenate([*pieces, np.zeros(3)])
    n = np.arange(len(sent))
    heard = sum(
        h * np.roll(sent, d) * np.exp(2j * np.pi * (k / data.size + 2e-3) * n)
        for h, d, k in [(0.5, 0, 0.6), (0.8j, 1, -0.3), (0.3, 3, 1.2)]
    )
    bursts = receive(0.01 * (heard + 0.02 * gaussian(rng, len(n))), profile)
    assert [burst.payload for burst in bursts] == [
        np.packbits(frame_bits).tobytes() for frame_bits in bits
    ]
