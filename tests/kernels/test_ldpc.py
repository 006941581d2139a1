"""The NR LDPC code, against its parity-check matrix and the standard's steps in plain Python."""

import threading

import numpy as np
import pytest
from support import ROOT

from gnuradio.otfs import phy
from gnuradio.otfs.phy.estimate.frontend import compare_soft_bits

TABLE = np.loadtxt(ROOT / "python/otfs/phy/codes/ldpc_base_graphs.txt", int)


def codeword(data, graph, size):
    """Encode by substitution and Gaussian elimination, with none of the encoder's shortcuts."""
    columns, rows = {1: (22, 46), 2: (10, 42)}[graph]
    shifts = 3 + [1, 3, 5, 7, 9, 11, 13, 15].index(size // (size & -size))
    matrix, z = np.zeros((rows * size, (columns + rows) * size), np.uint8), np.arange(size)
    for entry in TABLE[TABLE[:, 0] == graph]:
        matrix[entry[1] * size + z, entry[2] * size + (z + entry[shifts]) % size] = 1
    word, first, core = np.zeros(matrix.shape[1], np.uint8), columns * size, 4 * size
    word[: len(data)] = data
    system = np.c_[matrix[:core, first : first + core], matrix[:core] @ word & 1]
    for i in range(core):
        pivot = i + system[i:, i].argmax()
        system[[i, pivot]] = system[[pivot, i]]
        system[(system[:, i] == 1) & (np.arange(core) != i)] ^= system[i]
    word[first : first + core] = system[:, -1]
    word[first + core :] = matrix[core:] @ word & 1
    assert not (matrix @ word & 1).any()
    return word


def rate_matched(data, graph, size, count, width, start=0):
    word, fillers = codeword(data, graph, size), range(len(data), {1: 22, 2: 10}[graph] * size)
    sent, at = [], start * size
    while len(sent) < count:
        place = 2 * size + at % (len(word) - 2 * size)
        sent += [word[place]] * (place not in fillers)
        at += 1
    return [sent[i * (count // width) + j] for j in range(count // width) for i in range(width)]


@pytest.mark.parametrize(
    ("data_bits", "coded_bits", "width", "version", "graph", "size", "start"),
    [
        (40, 300, 1, 0, 2, 7, 0),
        (200, 1200, 2, 1, 2, 26, 13),
        (600, 1200, 4, 0, 2, 72, 0),
        (700, 900, 6, 0, 1, 32, 0),
        (1000, 1200, 2, 2, 1, 48, 33),
        (440, 528, 8, 3, 1, 20, 56),
        (1264, 6336, 2, 0, 2, 128, 0),
    ],
)
def test_the_encoder_follows_the_standard(
    data_bits, coded_bits, width, version, graph, size, start
):
    code = phy.LdpcCode(data_bits, coded_bits, width, redundancy_version=version)
    data = np.random.default_rng(0).integers(0, 2, data_bits)
    assert (code.base_graph, code.lifting, code.blocks) == (graph, size, 1)
    assert code.encode(data).tolist() == rate_matched(data, graph, size, coded_bits, width, start)


def test_a_long_word_is_cut_into_blocks_with_a_crc_each():
    code, data = phy.LdpcCode(3900, 15606, 2), np.random.default_rng(0).integers(0, 2, 3900)
    assert (code.base_graph, code.lifting, code.blocks) == (2, 208, 2)
    expected = []
    for half, count in zip(np.split(data, 2), (7802, 7804), strict=True):
        register = 0
        for bit in [*half.tolist(), *[0] * 24]:
            register = register << 1 | bit
            register ^= 0x1800063 * (register >> 24)
        expected += rate_matched([*half, *map(int, f"{register:024b}")], 2, 208, count, 2)
    assert code.encode(data).tolist() == expected


def through_noise(code, words, eb_n0_db, seed=0):
    rng = np.random.default_rng(seed)
    data = rng.integers(0, 2, (words, code.data_bits), np.uint8)
    variance = code.coded_bits / code.data_bits / 2 / 10 ** (eb_n0_db / 10)
    seen = (
        2.0 * code.encode(data) - 1 + np.sqrt(variance) * rng.normal(size=(words, code.coded_bits))
    )
    return data, 2 * seen / variance


def test_the_waterfall_lies_within_a_decibel_and_a_half_of_shannons_limit():
    code = phy.LdpcCode(3840, 7680)
    data, llr = through_noise(code, 400, 1.5)
    found = code.decode(llr)
    assert (found.bits != data).any(axis=1).sum() <= 4
    assert found.iterations.mean() < 12
    assert not code.decode(through_noise(code, 10, 0)[1]).ok.any()  # Shannon's limit is 0.19 dB


@pytest.mark.parametrize("seed", range(40))
def test_any_size_and_rate_comes_back(seed):
    rng = np.random.default_rng(seed)
    data_bits, width = int(2 ** rng.uniform(3, 15)), int(rng.choice([1, 2, 4, 6]))
    code = phy.LdpcCode(
        data_bits, int(data_bits / rng.uniform(0.1, 0.85) / width + 2) * width, width
    )
    data, llr = through_noise(code, 3, 9, seed)
    found = code.decode(llr, extrinsic=True)
    np.testing.assert_array_equal(found.bits, data)
    assert found.ok.all()
    assert np.mean(found.extrinsic * (2.0 * code.encode(data) - 1) < 0) < 0.05


def test_extrinsic_llrs_leave_a_bits_own_out():
    code = phy.LdpcCode(1000, 2000)
    data, llr = through_noise(code, 40, 3)
    signs = 2.0 * code.encode(data) - 1
    back = code.decode(llr, 1, extrinsic=True).extrinsic * signs
    assert back.mean() > 0.05
    assert abs(np.corrcoef(back.ravel(), (llr * signs).ravel())[0, 1]) < 0.05


def test_erasures_and_infinities():
    code = phy.LdpcCode(500, 1500)
    data, llr = through_noise(code, 1, 30)
    llr = np.where(np.arange(1500) % 4, np.sign(llr[0]) * np.inf, np.nan)
    np.testing.assert_array_equal(code.decode(llr).bits, data[0])
    assert not code.decode(np.zeros(1500)).ok


def test_threads_share_a_code():
    code, results = phy.LdpcCode(2000, 4000), {}
    data, llr = through_noise(code, 60, 3)
    threads = [
        threading.Thread(target=lambda i=i: results.update({i: code.decode(llr).bits}))
        for i in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    np.testing.assert_array_equal([*results.values()], [data] * 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: phy.LdpcCode(0, 10), "data_bits"),
        (lambda: phy.LdpcCode(10**9, 10**10), "data_bits"),
        (lambda: phy.LdpcCode(100, 100), "coded_bits"),
        (lambda: phy.LdpcCode(100, 201, 2), "whole symbols"),
        (lambda: phy.LdpcCode(100, 200).encode(np.full(100, 2)), "0 or 1"),
        (lambda: phy.LdpcCode(100, 200).decode(np.zeros(199)), "shape"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("count", [1, 63, 1024, 20001])
def test_soft_bits_compare_by_their_products_also_at_full_scale(count):
    rows = np.random.default_rng(count).integers(-127, 128, (4, count), np.int8)
    rows[:2] = 127 * np.where(rows[0] < 0, -1, 1)
    products = rows / 127 * (rows[0] / 127)
    sums, squares = compare_soft_bits(rows, rows[0])
    assert sums == pytest.approx(products.sum(1), rel=1e-5, abs=1e-4)
    assert squares == pytest.approx((products**2).sum(1), rel=2e-3, abs=1e-3)


@pytest.mark.parametrize("scale", [0.5, 1, 2, 4, 8, 25, 100])
@pytest.mark.parametrize(("sizes", "eb_n0_db"), [((1000, 2000), 2.2), ((4000, 4800), 4)])
def test_overconfident_llrs_decode_as_true_ones_do(sizes, eb_n0_db, scale):
    code, rng = phy.LdpcCode(*sizes), np.random.default_rng(0)
    data = rng.integers(0, 2, (40, sizes[0]), np.uint8)
    signs = 2.0 * code.encode(data) - 1
    variance = sizes[1] / (2 * sizes[0] * 10 ** (eb_n0_db / 10))
    llr = (signs + variance**0.5 * rng.standard_normal(signs.shape)) * 2 / variance
    found = code.decode(scale * llr, extrinsic=True)
    assert found.ok.all()
    assert (found.bits == data).all()
    assert np.mean(found.extrinsic * signs > 0) > 0.85
