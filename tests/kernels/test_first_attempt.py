"""The kernels of a packet's first attempt, against dense equations and brute force."""

import numpy as np
import oracles
import pytest
from air import Air
from support import bursts, gaussian

from gnuradio.otfs import link, phy
from gnuradio.otfs.bindings import kernels
from gnuradio.otfs.link.receiver import reader_for
from gnuradio.otfs.link.receiver.search import BurstSearch
from gnuradio.otfs.link.receiver.stages import BurstReader
from gnuradio.otfs.phy.codes import ldpc
from gnuradio.otfs.phy.detect._equaliser import SlotEqualiser, data_rows
from gnuradio.otfs.phy.grid._qam import mean_symbols


def guarded_link(rows, guard, slots, longest, seed=0):
    rng, frame = np.random.default_rng(seed), phy.Frame(rows + guard, slots, guard)
    known = np.tile(np.arange(rows + guard) >= rows, slots)
    pilots = phy.Pilots(known, gaussian(rng, frame.symbols))
    sent = np.where(known, pilots.values, rng.choice(phy.constellation(16), frame.symbols))
    delays = [longest, *rng.integers(0, longest + 1, 8)]
    paths = phy.Paths(gaussian(rng, 9) / 3, delays, rng.uniform(-0.5, 0.5, 9) * slots)
    samples = phy.propagate(frame, phy.modulate(frame, sent), paths) + 0.1 * gaussian(
        rng, frame.samples
    )
    return frame, pilots, paths, samples.ravel().astype("c8")


@pytest.mark.parametrize(
    "shape",
    [(9, 3, 4, 0), (1, 3, 5, 3), (13, 3, 16, 2), (17, 5, 19, 4), (8, 7, 32, 5), (21, 13, 7, 12)],
)
def test_the_equaliser_is_unbiased_linear_mmse(shape):
    frame, pilots, paths, samples = guarded_link(*shape)
    h, data = oracles.grid_channel(frame, paths, 0), ~pilots.known
    y, own = phy.demodulate(frame, samples) - h @ pilots.values, h[:, data]
    inverse = np.linalg.inv(own.conj().T @ own + 0.01 * np.eye(data.sum()))
    left = 0.01 * inverse.diagonal().real
    found = SlotEqualiser(frame, pilots)(samples, paths, 0.01, 16)
    error = found.seen - inverse @ own.conj().T @ y / (1 - left)
    assert np.mean(np.abs(error) ** 2) < 0.01 * np.mean(left)  # it approximates the taps
    np.testing.assert_allclose(found.precision, (2 * (1 - left) / left)[: shape[0]], rtol=0.02)


@pytest.mark.parametrize("qam", [4, 16, 64])
def test_the_equalisers_llrs_are_those_of_the_nearest_points_at_any_order(qam):
    frame, pilots, paths, samples = guarded_link(21, 3, 5, 2)
    equaliser, width = SlotEqualiser(frame, pilots), qam.bit_length() - 1
    found = equaliser.demap(equaliser(samples, paths, 0.01, 16), qam)
    labels = np.arange(qam)[:, None] >> np.arange(width) & 1
    points = np.array([oracles.qam_point(label) for label in labels])
    cost = np.abs(found.seen[:, None] - points) ** 2 * np.tile(found.precision, 5)[:, None] / 2
    expected = np.zeros((frame.symbols, width))
    for b, ones in enumerate(labels.T.astype(bool)):
        expected[~pilots.known, b] = cost[:, ~ones].min(axis=1) - cost[:, ones].min(axis=1)
    np.testing.assert_allclose(found.llr, expected.ravel(), atol=1e-3, rtol=1e-4)
    np.testing.assert_allclose(found.means, mean_symbols(found.llr, qam)[~pilots.known], atol=1e-5)


def test_the_equaliser_gives_zero_llrs_without_a_channel_and_refuses_a_delay_beyond_the_guard():
    frame, pilots, _, samples = guarded_link(9, 3, 4, 0)
    equaliser = SlotEqualiser(frame, pilots)
    assert not equaliser(samples, phy.Paths([0], [0], [0]), 0, 4).llr.any()
    with pytest.raises(ValueError, match="delay"):
        equaliser(samples, phy.Paths([1], [4], [0]), 0.1, 4)


@pytest.mark.parametrize(
    ("changes", "rows"), [({}, 103), ({"pilot_delay": 60}, 0), ({"guard_doppler": 4}, 0)]
)
def test_the_equaliser_serves_only_a_guard_that_ends_every_slot(changes, rows):
    profile = link.Profile(**changes)
    assert data_rows(profile.frame, profile.pilots) == rows


@pytest.mark.parametrize("length", [2, 32, 128])
def test_the_likeliest_reed_muller_word_is_the_best_of_them_all(length):
    llr = np.random.default_rng(length).normal(0, 3, length).astype("f4")
    words = np.array(
        [[(w & length + n).bit_count() % 2 for n in range(length)] for w in range(2 * length)]
    )
    limited = llr.clip(-4, 4)
    scores = (2 * words - 1) @ limited
    second, best = scores.argsort()[-2:]
    match = scores[best] / np.linalg.norm(limited) / length**0.5
    expected = best, match, (scores[best] - scores[second]) / 2, np.mean(words[best] == (llr > 0))
    assert kernels.decode_reed_muller(llr, [length], 4)[0] == pytest.approx(expected, abs=1e-4)


def test_a_field_reads_its_word_from_a_frame_and_gives_feedback_only_if_a_block_fails():
    rng, code = np.random.default_rng(0), phy.LdpcCode(9000, 18000, 2)
    data, places = rng.integers(0, 2, 9000), rng.permutation(19000)[:18000].astype("i4")
    signs, llr = rng.choice(np.float32([-1, 1]), 18000), np.zeros(19000, "f4")
    field = ldpc.field_decoder(ldpc.make_blocks(9000, 18000, 2), places, signs, 19000)
    own = 8.0 * code.encode(data) - 4
    llr[places] = own * signs
    body, _, expected_errors, feedback = field.decode(llr, 30)
    assert (body, expected_errors, feedback) == (np.packbits(data).tobytes(), 0, None)
    llr[places[9000:]] = rng.normal(size=9000)
    _, _, expected_errors, feedback = field.decode(llr, 30)
    assert expected_errors > 1000
    assert np.all((feedback[places] * signs * own)[:9000] > 0)
    assert not np.delete(feedback, places).any()


@pytest.mark.parametrize(
    ("snr_db", "changes"),
    [
        (14, {}),
        (4, {}),
        (30, {"qam": 64, "code_rate": "5/6"}),
        (12, {"qam": 16}),
        (20, {"fec": "none"}),
        (12, {"fec": "conv"}),
        (12, {"burst_format": 1}),
    ],
)
def test_the_native_first_attempt_is_that_of_the_python_stages(snr_db, changes):
    profile = link.Profile()
    heard = Air(snr_db, seed=3).ours(bursts(20, **changes)[0])
    candidates = BurstSearch(profile, False, True).push(np.pad(heard, (0, 30000))[None])
    reader = reader_for(profile)
    native, stepwise = reader.start(candidates)(), BurstReader.start(reader, candidates)()
    assert reader._native
    assert len(native) == len(stepwise) >= 19
    for one, other in zip(native, stepwise, strict=True):
        assert one.aligned.candidate is other.aligned.candidate
        assert (one.verdict.header, one.verdict.packet) == (
            other.verdict.header,
            other.verdict.packet,
        )
        assert (one.qam, one.verdict.is_real_burst) == (other.qam, other.verdict.is_real_burst)
        assert (one.price, one.pilot_noise) == pytest.approx((other.price, other.pilot_noise))
        np.testing.assert_allclose(one.llr, other.llr, rtol=1e-3, atol=1e-2)
