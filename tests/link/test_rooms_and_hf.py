"""The sound profiles on the channels that they are for, and those channels' own statistics."""

import numpy as np
import pytest
import room
import ssb
from scipy.signal import fftconvolve, hilbert, welch
from sound_modems import RATE, Ours
from support import arrivals, bursts, gaussian, payload

from gnuradio.otfs import link
from gnuradio.otfs.link.format import Ranges, built_in_for
from gnuradio.otfs.link.receiver.search._find_preamble import PreambleSearch


def delivery(modem, channel, packets, draws):
    arrived = 0
    for seed in range(5000, 5000 + draws):
        sent = [payload(modem.packet_bytes, [seed, n]) for n in range(packets)]
        arrived += len(set(modem.receive(channel(modem.send(sent), seed))) & set(sent))
    return arrived / packets / draws


@pytest.mark.parametrize(
    ("name", "kind", "rt60_s", "direct_db", "bit_rate", "least"),
    [
        ("room", room.decaying_noise, 0.6, -10, 350, 0.95),
        ("room", room.decaying_noise, 0.6, -40, 350, 0.95),
        ("room", room.image_sources, 0.6, -10, 350, 0.95),
        ("hall", room.decaying_noise, 1.9, -10, 50, 0.9),
    ],
)
def test_rooms(name, kind, rt60_s, direct_db, bit_rate, least):
    def channel(sound, seed):
        return room.recorded(sound, RATE, kind(rt60_s, direct_db, RATE, seed), seed)

    assert link.Transmitter(name).bit_rate >= bit_rate
    assert delivery(Ours(name), channel, 2, 10 if name == "room" else 5) >= least


@pytest.mark.parametrize(
    ("code_rate", "snr_db", "path", "bit_rate", "least"),
    [
        (None, 5, (2, 1), 1400, 0.95),
        ("1/5", -2, (2, 1), 500, 0.9),
        (None, 10, (0.5, 0.1), 1400, 0.95),
        (None, 10, (4, 2), 1400, 0.95),
    ],
)
def test_hf(code_rate, snr_db, path, bit_rate, least):
    def channel(sound, seed):
        return ssb.heard(sound, RATE, seed, snr_db, *path, 75 * (-1) ** seed)

    assert link.Transmitter(link.Profile.load("hf", code_rate=code_rate)).bit_rate >= bit_rate
    assert delivery(Ours("hf", None, code_rate), channel, 5, 4) >= least


@pytest.mark.parametrize("cut_s", [0.05, 0.2])
def test_vox_may_cut_off_the_start(cut_s):
    def channel(sound, seed):
        return ssb.heard(sound[int(cut_s * RATE) :], RATE, seed, 10, off_tune_hz=30)

    assert delivery(Ours("hf"), channel, 1, 5) == 1


@pytest.mark.parametrize("kind", [room.decaying_noise, room.image_sources])
def test_a_rooms_decay_and_direct_sound(kind):
    response = kind(0.6, -10, RATE, 1).sum(axis=0)
    spectrum, hz = np.fft.rfft(response[1:]), np.fft.rfftfreq(len(response) - 1, 1 / RATE)
    in_band = (hz > 1e3) & (hz < 4e3)
    echoes = np.mean(np.abs(spectrum[in_band]) ** 2)
    assert 10 * np.log10(response[0] ** 2 / echoes) == pytest.approx(-10, abs=0.7)
    left = np.cumsum(np.fft.irfft(spectrum * in_band)[:-200][::-1] ** 2)[::-1]  # Schroeder's curve
    early, late = np.searchsorted(-10 * np.log10(left / left[0]), [5, 25]) / RATE
    assert 3 * (late - early) == pytest.approx(0.6, rel=0.3)


def test_the_hf_paths_spread_and_snr():
    rate, tone = 8000, np.cos(2 * np.pi * 1500 / 8000 * np.arange(8000 * 300))
    hz, density = welch(
        hilbert(ssb.heard(tone, rate, 0, 10, 2, 1, 50)),
        rate,
        nperseg=1 << 17,
        return_onesided=False,
    )
    near, noise = np.abs(hz - 1550) < 3, density[(hz > 500) & (hz < 1400)].mean()
    deviation = np.sqrt(np.average((hz[near] - 1550) ** 2, weights=density[near]))
    assert 2 * deviation == pytest.approx(1, abs=0.1)
    assert 10 * np.log10(density[near].sum() * hz[1] / (3000 * noise)) == pytest.approx(10, abs=0.6)


@pytest.mark.parametrize("in_band", [False, True])
def test_noise_seldom_passes_for_a_cluster_of_echoes(in_band):
    noise = gaussian(np.random.default_rng(0), 1 << 20)  # the length of 115 bursts
    if in_band:
        noise = np.fft.ifft(np.fft.fft(noise) * (np.abs(np.fft.fftfreq(len(noise))) < 0.25))
    search = PreambleSearch(link.Profile.load("room"))
    search.start(0, 1)
    assert len(search.scan(noise.astype(np.complex64)[None])[0]) < 20


def test_advice_keeps_radios_and_rooms_apart():
    assert built_in_for(link.Profile.load("audio"), Ranges(0.05, 0.2)) == "room"
    assert built_in_for(link.Profile.load("hf"), Ranges(0.008, 1)) is None


def test_false_clusters_do_not_crowd_out_a_long_train_of_bursts():
    profile = link.Profile(
        sample_rate=1000, delay_bins=440, doppler_bins=16, guard_delay=55, max_cfo=10
    )
    rng, (samples, messages) = np.random.default_rng(1), bursts(12, profile)
    heard = fftconvolve(np.pad(samples, 900), gaussian(rng, 600) * 10 ** (-np.arange(600) / 200))
    assert arrivals(heard, messages, profile) == 12
