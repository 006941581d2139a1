"""The receiver's loops over raw samples, against NumPy."""

import numpy as np
import pytest
from support import gaussian

from gnuradio.otfs.phy import _frontend


@pytest.mark.parametrize(("length", "taps"), [(1, 1), (37, 5), (5003, 33)])
def test_mix_and_filter(length, taps):
    rng = np.random.default_rng(length)
    x, h, shifts = gaussian(rng, 2, length), rng.normal(size=taps), [0, 0.1234]
    expected = [
        np.correlate(row * np.exp(-2j * np.pi * f * np.arange(length)), h)
        for row, f in zip(x, shifts, strict=True)
    ]
    np.testing.assert_allclose(_frontend.mix_and_filter(x, shifts, h), expected, atol=1e-4)


@pytest.mark.parametrize(("length", "lags"), [(1, 1), (61, 19)])
def test_ambiguity(length, lags):
    rng = np.random.default_rng(lags)
    x, reference, shifts = gaussian(rng, length + lags - 1), gaussian(rng, length), [-0.02, 0, 0.3]
    expected = [
        np.correlate(x, reference * np.exp(2j * np.pi * f * np.arange(length))) for f in shifts
    ]
    np.testing.assert_allclose(
        _frontend.ambiguity(x[None], reference, np.array(shifts), 1)[0], expected, atol=1e-4
    )


@pytest.mark.parametrize(("length", "count"), [(17, 3), (401, 7001)])
def test_match_score_is_correlation_power_over_its_mean(length, count):
    rng = np.random.default_rng(count)
    x, reference = gaussian(rng, count + length - 1), gaussian(rng, length)
    reference -= reference.mean()
    power = np.abs(np.correlate(x, reference)) ** 2
    np.testing.assert_allclose(
        _frontend.match_score(x + 5, reference, 8000), power / power.mean(), atol=2e-3
    )


def test_even_out():
    runs = np.split(gaussian(np.random.default_rng(0), 99) * np.arange(99) ** 3, [32, 64, 96])
    expected = np.concatenate([run / np.sqrt(np.mean(np.abs(run) ** 2)) for run in runs])
    np.testing.assert_allclose(_frontend.even_out(np.concatenate(runs)), expected, atol=1e-5)


@pytest.mark.parametrize("step", [2, 3, 4])
def test_two_pulses_make_a_nyquist_pulse(step):
    pulse = _frontend.root_raised_cosine(step, 0.25)
    at_symbols = np.convolve(pulse, pulse)[::step] / step
    np.testing.assert_allclose(at_symbols, np.arange(33) == 16, atol=3e-3)


@pytest.mark.parametrize(("period", "lag", "width", "slots"), [(5, 2, 1, 3), (37, 9, 8, 6)])
def test_fold_repeats_is_its_sum(period, lag, width, slots):
    x = gaussian(np.random.default_rng(0), (slots + 3) * period + lag)
    products = (x[lag:] * x[:-lag].conj()).reshape(-1, period)
    rows = [products[start : start + slots].sum(axis=0) for start in range(4)]
    expected = [np.roll(row - row.mean(), -n)[:width].sum() for row in rows for n in range(period)]
    np.testing.assert_allclose(
        _frontend.fold_repeats(x, lag, width, period, slots), expected, atol=1e-3
    )
