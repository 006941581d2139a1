"""Capture files, as other programs write and read them."""

import gzip
import json
import tarfile
import wave
import zipfile

import numpy as np
import pytest
import sigmf
import soundfile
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
        ({"core:num_channels": 2}, "core:num_channels=2"),
        ({"core:sample_rate": "fast"}, "core:sample_rate='fast'"),
        ({"core:num_chanels": 2}, "did you mean 'core:num_channels'"),
        ({"core:description": "x" * 2**24}, "limit of 16777216"),
    ],
)
def test_bad_metadata_is_named(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        read(recording(tmp_path, **changes))


def test_formats_are_never_guessed_wrongly(tmp_path):
    for extension in ("sc16", "cs8", "cu8"):
        (tmp_path / "a.iq").write_bytes(RAW[extension].tobytes())
        with pytest.raises(ValueError, match="--format"):
            read(tmp_path / "a.iq")
        assert_reads(tmp_path / "a.iq", None, extension)


@pytest.mark.parametrize("name", ["a.wav", "a.sigmf-meta", "a.sigmf"])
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
