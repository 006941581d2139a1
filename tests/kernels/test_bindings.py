"""The bindings refuse every array that does not fit as it is."""

import numpy as np
import pytest

from gnuradio.otfs import phy
from gnuradio.otfs.bindings import kernels
from gnuradio.otfs.phy.estimate._smoother import Smoother

SHAPE = (4, 3, 2, 0, 0)


def array(dtype, *shape):
    return np.zeros(shape, dtype)


def paths():
    return [array("c8", 2, 3), array("i4", 2, 3), array("f4", 2, 3)]


def detector(known=0):
    return kernels.Detector(
        SHAPE,
        "cascade",
        4,
        [(1, 1, 1)],
        [0.7],
        array("u1", known),
        array("c8", known),
        True,
        array("c8", 0),
        0,
        1,
    )


CALLS = {
    "modulate": lambda: [SHAPE, array("c8", 2, 12), array("c8", 2, 14)],
    "demodulate": lambda: [SHAPE, array("c8", 2, 14), array("c8", 2, 12)],
    "propagate": lambda: [SHAPE, array("c8", 2, 14), *paths(), array("c8", 2, 14)],
    "mean_symbols": lambda: [16, array("f4", 12), array("c8", 3)],
    "qam_map": lambda: [16, array("u1", 12), array("c8", 3)],
    "qam_slice": lambda: [16, array("c8", 3), array("u1", 12)],
    "temper_llrs": lambda: [16, array("f4", 2), array("f4", 2, 12)],
    "mix_and_filter": lambda: [
        array("c8", 2, 9),
        array("f8", 2),
        array("f4", 3),
        array("c8", 2, 7),
    ],
    "ambiguity": lambda: [array("c8", 9), array("c8", 5), (0.1, 1, 2), array("f4", 3, 5)],
    "cancel_peaks": lambda: [array("f4", 5), 1.0, 3, array("c8", 9)],
    "fold_repeats": lambda: [array("c8", 23), 3, 2, 3, array("c8", 2, 5)],
    "fit_tones": lambda: [
        array("c8", 3, 5),
        1,
        0.5,
        array("c8", 2, 3),
        array("f4", 3),
        array("c8", 3, 5),
    ],
    "even_out": lambda: [array("c8", 9), array("c8", 9)],
    "detect": lambda: [
        array("c8", 2, 12),
        *paths(),
        array("f4", 2),
        array("f4", 2, 24),
        array("c8", 2, 12),
        array("c8", 2, 12),
        array("u1", 2, 24),
        array("f4", 2, 24),
        1,
        None,
        None,
        1,
    ],
}


def damaged(good, resized=True):
    """Yield versions of an array with a wrong type, dtype, shape, stride or alignment."""
    yield good.astype("c8" if good.dtype == complex else "c16")
    yield good[None]
    yield good.ravel()[0]
    yield good.tolist()
    yield np.repeat(good, 2, axis=-1)[..., ::2]
    yield good[::-1]
    for axis in range(good.ndim * resized):
        yield np.delete(good, 0, axis).copy()
    if good.itemsize > 1:
        yield good.astype(good.dtype.newbyteorder())
        yield np.frombuffer(bytearray(good.nbytes + 1), good.dtype, offset=1).reshape(good.shape)


@pytest.mark.parametrize("name", CALLS)
def test_every_shape_stride_and_dtype_is_checked(name):
    function, arguments = getattr(detector() if name == "detect" else kernels, name), CALLS[name]()
    function(*arguments)
    places = [i for i, argument in enumerate(arguments) if isinstance(argument, np.ndarray)]
    for i in places:
        for bad in damaged(arguments[i], resized=name != "cancel_peaks"):
            with pytest.raises((TypeError, ValueError)):
                function(*arguments[:i], bad, *arguments[i + 1 :])
    arguments[places[-1]].flags.writeable = False
    with pytest.raises(ValueError, match="writeable"):
        function(*arguments)


@pytest.mark.parametrize("is_negative", [False, True])
def test_delays_stay_inside_the_frame(is_negative):
    for function, name, place, beyond in (
        (kernels.propagate, "propagate", 3, 4),
        (detector().detect, "detect", 2, 12),
    ):
        arguments = CALLS[name]()
        arguments[place][1, 2] = -1 if is_negative else beyond
        with pytest.raises(ValueError, match="delay"):
            function(*arguments)


@pytest.mark.parametrize(
    ("shape", "phases", "taps", "cause"),
    [
        ((4, 3, 2, 0, 1), 0, None, "power of two"),
        (SHAPE, 12, None, "single row"),
        ((1, 12, 2, 0, 0), 11, None, "symbol phases must have shape"),
        (SHAPE, 0, (2, 3, 12), "single slot"),
        ((12, 1, 2, 0, 0), 0, (2, 2, 12), "taps must have shape"),
    ],
)
def test_a_waveforms_arguments_are_checked(shape, phases, taps, cause):
    empty = array("u1", 0), array("c8", 0), True
    with pytest.raises(ValueError, match=cause):
        made = kernels.Detector(shape, "mmse", 4, [], [], *empty, array("c8", phases), 0, 1)
        made.detect(*CALLS["detect"]()[:-3], taps and array("c8", *taps), None, 1)


@pytest.mark.parametrize("lead", [-1, 12])
def test_a_lead_lies_within_its_block(lead):
    with pytest.raises(ValueError, match="within a block"):
        detector().detect(*CALLS["detect"]()[:-2], np.array([0, lead], np.int32), 1)


def test_known_cells_cover_the_frame():
    with pytest.raises(ValueError, match="known"):
        detector(known=11)


def pilot_reader(places=(3, 7, 11), taps=2):
    smoother = Smoother(phy.Frame(4, 3, 1), np.array([2, 6, 10]), np.ones(3))
    return kernels.PilotReader(smoother.kernel, np.int32(places), array("c8", 3), taps, None)


def make_aligner(reader):
    return kernels.Aligner(
        (4, 3, 1, 0, 0), 2, 1, array("f4", 5), [reader], array("c8", 2, 4), -1, 2, True
    )


def test_pilots_stay_inside_their_samples():
    with pytest.raises(ValueError, match="places"):
        pilot_reader((-1, 7, 11))
    with pytest.raises(ValueError, match="before the last pilot"):
        pilot_reader().estimate(array("c8", 12))
    with pytest.raises(ValueError, match="do not fit"):
        make_aligner(pilot_reader((3, 7, 12)))


@pytest.mark.parametrize("count", [0, 1, 30, 5000])
def test_an_aligner_takes_any_number_of_samples(count):
    aligner = make_aligner(pilot_reader())
    out = array("c8", 1, 14)
    burst_format, lead, *_ = aligner.align(array("c8", count), 0.1, False, 0, out)
    assert (burst_format, -4 <= lead <= 7, np.isfinite(out).all()) == (1, True, True)
