"""Capture files, as other programs write and read them."""

import gzip
import json
import struct
import tarfile
import wave
import zipfile
import zlib
from contextlib import suppress

import h5py
import numpy as np
import pmt
import pytest
import scipy.io
import sigmf
import soundfile
from flow import run
from gnuradio import blocks, gr
from support import mutations

from gnuradio.otfs import captures

PARTS = np.random.default_rng(0).uniform(-0.9, 0.9, 2000).astype(np.float32)
SAMPLES = PARTS.view(np.complex64)
RAW = {
    "cf32": PARTS.astype("<f4"),
    "cfile": PARTS.astype("<f4"),
    "dat": PARTS.astype("<f4"),
    "cf32_be": PARTS.astype(">f4"),
    "CS16": (PARTS * 32767).round().astype("<i2"),
    "sc16": (PARTS * 32767).round().astype("<i2"),
    "cs16be": (PARTS * 32767).round().astype(">i2"),
    "cs8": (PARTS * 127).round().astype("i1"),
    "cu8": (PARTS * 127.5 + 127.5).round().astype("u1"),
}


def read(path, name=None):
    with captures.read(path, name) as recording:
        return recording.samples, recording.sample_rate


def assert_reads(path, rate, name=None):
    samples, stated = read(path, name)
    np.testing.assert_allclose(samples, SAMPLES, atol=0.012)
    assert stated == rate


def recording(folder, datatype="ci16_le", data=RAW["sc16"], **more):
    table = {"core:datatype": datatype, "core:sample_rate": 3e6, "core:version": "1.0.0", **more}
    (folder / "a é.sigmf-data").write_bytes(data.tobytes())
    (folder / "a é.sigmf-meta").write_text(
        json.dumps({"global": table, "captures": [], "annotations": []})
    )
    return folder / "a é.sigmf-meta"


@pytest.mark.parametrize("extension", RAW)
def test_raw_formats_both_ways(tmp_path, extension):
    path = tmp_path / f"ça va.{extension}"
    captures.write(path, np.split(SAMPLES, 2), 2e6)
    assert path.read_bytes() == RAW[extension].tobytes()
    path.write_bytes(RAW[extension].tobytes() + b"\1")
    assert_reads(path, None)


@pytest.mark.parametrize(
    ("subtype", "container", "endian"),
    [
        ("PCM_16", "WAV", "LITTLE"),
        ("PCM_16", "WAV", "BIG"),
        ("PCM_U8", "WAV", "FILE"),
        ("PCM_24", "WAVEX", "FILE"),
        ("FLOAT", "RF64", "FILE"),
    ],
)
def test_wav_is_read(tmp_path, subtype, container, endian):
    soundfile.write(tmp_path / "a.WAV", PARTS.reshape(-1, 2), 2400000, subtype, endian, container)
    assert_reads(tmp_path / "a.WAV", 2.4e6)


def test_wav_is_written(tmp_path):
    captures.write(tmp_path / "a.wav", np.split(SAMPLES, 2), 2e6)
    with wave.open(str(tmp_path / "a.wav")) as sound:
        assert sound.getparams()[:4] == (2, 2, 2000000, 1000)
        assert sound.readframes(1000) == RAW["sc16"].tobytes()


@pytest.mark.parametrize(
    ("datatype", "data"),
    [
        ("cf32_le", "cf32"),
        ("cf32_be", "cf32_be"),
        ("ci16_be", "cs16be"),
        ("ci8", "cs8"),
        ("cu8", "cu8"),
    ],
)
def test_sigmf_pairs_and_archives_are_read(tmp_path, datatype, data):
    meta = recording(tmp_path, datatype, RAW[data], **{"x:mine": 1})
    files = [meta, meta.with_suffix(".sigmf-data")]
    with (
        tarfile.open(tmp_path / "b.sigmf", "w") as tar,
        zipfile.ZipFile(tmp_path / "b.sigmf.zip", "w") as zipped,
    ):
        for file in files:
            tar.add(file, f"b/{file.name}")
            zipped.write(file, file.name)
    (tmp_path / "b.sigmf.gz").write_bytes(gzip.compress((tmp_path / "b.sigmf").read_bytes()))
    for path in (*files, *tmp_path.glob("b.*")):
        assert_reads(path, 3e6)


@pytest.mark.parametrize("name", ["a.sigmf", "a.b.sigmf-meta", "a.sigmf-data"])
@pytest.mark.parametrize("sample_format", [None, "cs16"])
def test_the_sigmf_package_reads_what_we_write(tmp_path, name, sample_format):
    captures.write(tmp_path / name, [SAMPLES], 2e6, sample_format)
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / name))
    theirs.validate()
    np.testing.assert_allclose(theirs[:], SAMPLES, atol=1e-4)
    assert_reads(tmp_path / name, 2e6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"core:datatype": "rf32_le"}, "is real"),
        ({"core:datatype": "cf13"}, "cf13"),
        ({"core:num_channels": 0}, "core:num_channels=0"),
        ({"core:sample_rate": "fast"}, "core:sample_rate='fast'"),
        ({"core:num_chanels": 2}, "did you mean 'core:num_channels'"),
        ({"core:description": "x" * 2**24}, "limit of 16777216"),
    ],
)
def test_bad_metadata_is_refused_with_the_cause(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        read(recording(tmp_path, **changes))


def test_formats_are_never_guessed_wrongly(tmp_path):
    for extension in ("sc16", "cs8", "cu8"):
        (tmp_path / "a.iq").write_bytes(RAW[extension].tobytes())
        with pytest.raises(ValueError, match="--format"):
            read(tmp_path / "a.iq")
        assert_reads(tmp_path / "a.iq", None, extension)


@pytest.mark.parametrize("name", ["a.wav", "a.sigmf-meta", "a.sigmf", "a.npy"])
def test_damaged_files_are_read_or_refused(tmp_path, name):
    captures.write(tmp_path / name, [SAMPLES[:8]], 2e6)
    outcomes = set()
    for data in mutations((tmp_path / name).read_bytes(), 300):
        (tmp_path / name).write_bytes(data)
        try:
            outcomes.add(len(read(tmp_path / name)[0]) < 100)
        except ValueError as error:
            outcomes.add(name in str(error) and "refused")
    assert outcomes == {True, "refused"}


def test_a_recording_can_be_read_repeatedly_until_closed(tmp_path):
    captures.write(tmp_path / "a.npy", iter(np.split(SAMPLES, [3, 500])), 1e6)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), SAMPLES)
    with captures.read(str(tmp_path / "a.npy")) as recording:
        (tmp_path / "a.npy").unlink()
        for _ in range(2):
            assert [len(piece) for piece in recording.pieces(400)] == [400, 400, 200]
        np.testing.assert_array_equal(recording.samples, SAMPLES)
    with pytest.raises(ValueError, match="closed"):
        next(recording.pieces())


@pytest.mark.parametrize(
    ("name", "samples", "message"),
    [
        ("a.cs16", 2 * SAMPLES, "beyond the full scale"),
        ("a.wav", [np.nan], "beyond the full scale"),
        ("a.cf32", np.ones((2, 2)), "1-D"),
        ("a.cf32", "text", "numbers"),
        ("a.sdriq", SAMPLES, "not written"),
    ],
)
def test_a_refused_write_leaves_the_old_file(tmp_path, name, samples, message):
    (tmp_path / name).write_bytes(b"old")
    with pytest.raises(ValueError, match=message):
        captures.write(tmp_path / name, samples, 1e6)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def wav(stated, data, after=b""):
    layout = struct.pack("<IHHIIHH", 16, 1, 2, 2400000, 9600000, 4, 16)
    return (
        b"RIFF\0\0\0\0WAVEJUNK\1\0\0\0xyfmt "
        + layout
        + b"data"
        + struct.pack("<I", stated)
        + data
        + after
    )


@pytest.mark.parametrize(
    ("stated", "after", "noted"),
    [
        (0, b"", True),
        (400, b"", True),
        (2**32 - 1, b"", False),  # a stream's way of stating no length
        (4000, b"", False),
        (4000, b"LIST\3\0\0\0abc\0", False),
    ],
)
def test_wav_is_read_to_its_true_end(tmp_path, stated, after, noted):
    (tmp_path / "a.wav").write_bytes(wav(stated, RAW["sc16"].tobytes(), after))
    assert_reads(tmp_path / "a.wav", 2.4e6)
    assert ("states" in str(captures.read(tmp_path / "a.wav").notes)) == noted


def test_a_wav_length_that_has_wrapped(tmp_path):
    with open(tmp_path / "a.wav", "wb") as file:  # sparse
        file.write(wav(400, b""))
        file.seek(2**32 + 400, 1)
        file.write(b"id3 \2\0\0\0ab")
    assert captures.read(tmp_path / "a.wav").length == 2**30 + 100


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "ULAW"])
def test_mono_wav_is_a_real_signal(tmp_path, subtype):
    soundfile.write(tmp_path / "a.wav", PARTS, 48000, subtype)
    recording = captures.read(tmp_path / "a.wav")
    assert recording.real
    np.testing.assert_allclose(recording.samples, PARTS, atol=0.03)


@pytest.mark.parametrize(
    ("name", "rate", "carrier"),
    [
        ("gqrx_20260101_120000_433920000_2400000_fc.raw", 2.4e6, 433.92e6),
        ("g001_433.92M_2048k.cf32", 2.048e6, 433.92e6),
        ("pass 2.5Msps 137100kHz.cf32", 2.5e6, 137.1e6),
        ("payload_100k.cf32", None, None),
        ("run_5M.cf32", None, None),
        ("RTL-SDR-20240101_120000-433_92MHz-2_048MSps-1MHz.complex", 2.048e6, 433.92e6),
        ("HackRF-20240101_120000-868MHz-2MSps-2MHz.complex", 2e6, 868e6),
        ("take_2_048Msps.cf32", None, None),
        ("433,92MHz_2_4Msps.cf32", None, None),
        ("20240101_120000_2Msps.cf32", 2e6, None),
        ("433MHz_200kHz.cf32", None, None),
    ],
)
def test_a_file_name_gives_the_tuning_only_if_unambiguous(tmp_path, name, rate, carrier):
    SAMPLES.tofile(tmp_path / name)
    recording = captures.read(tmp_path / name)
    assert (recording.sample_rate, recording.carrier_hz) == (rate, carrier)
    assert ("name" in str(recording.notes)) == bool(rate)
    np.testing.assert_array_equal(recording.samples, SAMPLES)


@pytest.mark.parametrize(("bits", "dtype"), [(16, "<i2"), (24, "<i4")])
def test_sdriq(tmp_path, bits, dtype):
    header = struct.pack("<IQQII", 2400000, 10**9, 0, bits, 0)
    body = (PARTS * 2 ** (bits - 1)).astype(dtype).tobytes()
    (tmp_path / "a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + body)
    assert_reads(tmp_path / "a.sdriq", 2.4e6)
    (tmp_path / "a.sdriq").write_bytes(header + bytes(4) + body)
    with pytest.raises(ValueError, match="damaged"):
        read(tmp_path / "a.sdriq")


def test_portapack(tmp_path):
    RAW["sc16"].tofile(tmp_path / "BBD_0001.C16")
    assert_reads(tmp_path / "BBD_0001.C16", None)
    (tmp_path / "BBD_0001.TXT").write_bytes(b"center_frequency=433920000\r\nsample_rate=500000\r\n")
    assert_reads(tmp_path / "BBD_0001.C16", 5e5)


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("segment", [300, 500, 10**6])
def test_file_meta_sink(tmp_path, detached, segment):
    path, top = tmp_path / "a.dat", gr.top_block()
    extras = pmt.to_pmt({"rx_freq": 9e8})
    sink = blocks.file_meta_sink(
        8, str(path), 2.4e6, 1, blocks.GR_FILE_FLOAT, True, segment, extras, detached
    )
    top.connect(blocks.vector_source_c(SAMPLES), sink)
    run(top)
    sink.close()
    assert_reads(path, 2.4e6)
    assert captures.read(path).carrier_hz == 9e8
    for data in mutations(path.read_bytes()[:400], 100):
        path.write_bytes(data)
        with suppress(ValueError):
            assert len(read(path)[0]) < 500


def test_sigmf_headers_on_any_segment_and_a_dotted_name(tmp_path):
    meta, parts = recording(tmp_path), np.split(RAW["sc16"], [600, 1400])
    document = json.loads(meta.read_text())
    document["captures"] = [
        {"core:sample_start": n, "core:header_bytes": size}
        for n, size in ((0, 3), (300, 0), (700, 5))
    ]
    (tmp_path / "2.4GHz.sigmf-meta").write_text(json.dumps(document))
    (tmp_path / "2.4GHz.sigmf-data").write_bytes(
        b"abc" + parts[0].tobytes() + parts[1].tobytes() + b"12345" + parts[2].tobytes()
    )
    assert_reads(tmp_path / "2.4GHz", 3e6, "sigmf")


@pytest.mark.parametrize(
    "array", [SAMPLES, SAMPLES.astype(">c16")[None], SAMPLES[:, None], PARTS.reshape(-1, 2)]
)
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_reads(tmp_path / "a.npy", None)


@pytest.mark.parametrize("array", [PARTS, SAMPLES.reshape(10, -1), np.array([print], object)])
def test_other_npy_is_refused_and_never_unpickled(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match="complex vector is needed"):
        read(tmp_path / "a.npy")


def save_mat(path, version, variables):
    if version != "7.3":
        return scipy.io.savemat(path, variables, do_compression=version == "7")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array.astype("S") if array.dtype.kind == "U" else array
        file["outside"] = h5py.ExternalLink("other.h5", "x")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_a_workspace_gives_its_one_complex_vector_or_lists_them(tmp_path, version):
    path = tmp_path / "a.mat"
    others = {"Fs": 3e6, "t": PARTS, "H": np.eye(3) * 1j, "gain": 1j, "note": "text"}
    save_mat(path, version, {"rx": SAMPLES.astype(complex), **others})
    assert_reads(path, 3e6)
    save_mat(path, version, {"tx": SAMPLES[:9], "rx": SAMPLES[:, None], **others})
    with pytest.raises(ValueError, match=r"(?=.*rx \(1000 samples\))(?=.*tx \(9 ).*--variable"):
        read(path)
    np.testing.assert_array_equal(captures.read(path, variable="rx").samples, SAMPLES)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ValueError, match=r"a\.mat"):
        captures.read(path, variable="rx").samples  # noqa: B018


def test_a_mat_file_that_crashes_scipy_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": np.arange(20) * 1j})
    data, tag = (tmp_path / "a.mat").read_bytes(), struct.pack("<II", 9, 160)
    assert tag in data
    (tmp_path / "a.mat").write_bytes(data.replace(tag, struct.pack("<II", 40000, 160), 1))
    with pytest.raises(ValueError, match="damaged"):
        captures.read(tmp_path / "a.mat")
