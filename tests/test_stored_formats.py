"""Files of each released format version still open. Never regenerate those in data/."""

import shutil

import numpy as np
import pytest
from support import DATA, PAPER, app_json

from gnuradio.otfs import captures, link, phy


def test_weights():
    weights = phy.Weights.load(DATA / "weights-1.json")
    assert (weights.qam, weights.theta[0]) == (4, (0.294539, 4.93575, 1.37879))


def test_profile():
    profile = link.Profile.load(DATA / "profile-1.toml")
    assert (profile.frame, profile.qam, profile.fec, profile.pilot_value) == (
        phy.Frame(48, 16, 9),
        16,
        "none",
        12 + 5j,
    )


@pytest.mark.parametrize(
    ("capture", "profile"),
    [
        ("capture-1.sigmf-meta", "default"),
        ("capture-1-own-profile.cs8", DATA / "profile-1.toml"),
        ("capture-2.cs8", "default"),
        ("capture-2-own-profile.cs8", DATA / "profile-2.toml"),
    ],
)
def test_capture(tmp_path, capture, profile):
    app_json("rx", DATA / capture, tmp_path / "out", "--profile", profile)
    assert (tmp_path / "out").read_bytes() == bytes(range(200)) * 2


@pytest.mark.parametrize(
    ("capture", "flags"),
    [
        ("capture-1.sigmf-meta", ["--burst-format", 1]),
        ("capture-1-own-profile.cs8", ["--profile", DATA / "profile-1.toml"]),
        ("capture-2.cs8", []),
        ("capture-2-own-profile.cs8", ["--profile", DATA / "profile-2.toml"]),
    ],
)
def test_each_format_is_still_sent_as_it_was(tmp_path, capture, flags):
    (tmp_path / "in").write_bytes(bytes(range(200)) * 2)
    app_json("tx", tmp_path / "in", tmp_path / "out.cf32", *flags)
    with captures.read(DATA / capture) as stored:
        np.testing.assert_allclose(
            np.fromfile(tmp_path / "out.cf32", "c8"), stored.samples, atol=0.02
        )


def test_channel_state():
    items = np.fromfile(DATA / "state-1.f32", "<f4")
    paths, noise_var = phy.unpack_state(PAPER, items)
    assert (paths.gain.tolist(), paths.delay.tolist(), paths.doppler.tolist(), noise_var) == (
        [[1, 0.5j]],
        [[0, 3]],
        [[-1, 2.25]],
        0.125,
    )
    items[0] += 1
    with pytest.raises(ValueError, match="upgrade"):
        phy.unpack_state(PAPER, items)


def test_sweep_resumes(tmp_path):
    shutil.copy(DATA / "sweep-1.json", tmp_path / "results.json")
    flags = ["--snr", 12, "--detector", "mmse", "--errors", 10**6, "--frames", 512]
    (resumed,), (fresh,) = (
        app_json("sweep", *flags, "--out", out)["points"] for out in (tmp_path, tmp_path / "new")
    )
    assert resumed["frames"] == 512
    assert resumed["symbol_errors"] == pytest.approx(
        fresh["symbol_errors"], abs=2
    )  # CPUs round differently
