"""Sweeps: their statistics, and counts that do not depend on how the work was split."""

import csv
import json
import math
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import oracles
import pytest
from support import (
    PAPER,
    PATIENCE,
    app_json,
    command,
    gaussian,
    refusal,
    simulate,
    stopped_app,
    wait_for,
)

from gnuradio.otfs import phy
from gnuradio.otfs.sim import _ofdm, _statistics

FLAGS = [
    "--snr",
    "12,16",
    "--paths",
    6,
    14,
    "--detector",
    "bpic",
    "bpicnet",
    "--errors",
    300,
    "--frames",
    60000,
]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    return folder, app_json("sweep", *FLAGS, "--workers", 1, "--out", folder)["points"]


def test_points_stop_at_the_target_or_the_cap_and_keep_above_the_bound(alone):
    folder, points = alone
    assert len(points) == 8
    for bpic, bpicnet in zip(points[::2], points[1::2], strict=True):
        assert bpic["frames"] == bpicnet["frames"]
        assert (bpicnet["frames"] == 60000) != (300 <= bpicnet["frame_errors"] < 400)
        assert bpicnet["bound"] < bpicnet["ser_high"]
        assert bpicnet["ser_low"] <= bpicnet["ser"] <= bpic["ser"]
    with open(folder / "results.csv") as file:
        assert [float(row["ser"]) for row in csv.DictReader(file)] == [
            point["ser"] for point in points
        ]
    assert {path.name for path in folder.glob("*.png")} == {"ser-vs-snr-db.png", "ser-vs-paths.png"}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes_to_the_same_counts(tmp_path, alone, stop):
    flags = [*FLAGS, "--workers", 3, "--out", tmp_path]
    done = stopped_app(stop, "results.json", 2, "sweep", *flags)  # ends only once the workers have
    assert done.returncode == {signal.SIGINT: 130, signal.SIGKILL: -9}[stop]
    assert app_json("sweep", *flags)["points"] == alone[1]


def test_limits_can_be_raised_and_other_changes_are_refused(tmp_path, alone):
    app_json("sweep", *FLAGS, "--frames", 1000, "--errors", 50, "--out", tmp_path)
    # The first limit cut a chunk in two, so the bound's terms were added in another order.
    assert app_json("sweep", *FLAGS, "--out", tmp_path)["points"] == [
        point | {"bound": pytest.approx(point["bound"], rel=1e-12)} for point in alone[1]
    ]
    assert "seed 0" in refusal("sweep", *FLAGS, "--seed", 1, "--out", tmp_path)
    assert "only be raised" in refusal("sweep", *FLAGS, "--frames", 9, "--out", tmp_path)


def test_a_cluster_that_loses_a_worker_gives_the_same_counts(tmp_path, alone):
    contact = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(role, *flags):
            common = [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
                "--scheduler-file",
                contact,
            ]
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *flags],
                stderr=subprocess.DEVNULL,
                cwd=tmp_path,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        from distributed import Client

        with Client(address) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
        flags = [*FLAGS, "--scheduler", address, "--out", tmp_path / "out", "--json"]
        with subprocess.Popen(command("sweep", *flags), stdout=subprocess.PIPE) as process:
            wait_for((tmp_path / "out/results.json").exists)
            workers[0].kill()
            assert json.loads(process.communicate(timeout=PATIENCE)[0])["points"] == alone[1]


def test_no_errors_is_an_upper_limit(tmp_path):
    (point,) = app_json(
        "sweep", "--snr", "inf", "--detector", "cascade", "--frames", 300, "--out", tmp_path
    )["points"]
    assert (point["ser"], point["upper_limit"]) == (0, True)
    assert (1 - point["ser_high"]) ** 300 == pytest.approx(0.05)


def test_intervals_cover_the_truth_though_errors_come_in_bursts():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        errors = (rng.random(2000) < 0.01) * rng.geometric(1 / 8, 2000)
        low, high = _statistics.Tally.of(errors, errors).interval(2000, 84)
        covered += low <= 0.08 / 84 <= high
    assert 940 <= covered <= 995


def test_the_bound_is_the_closed_form_for_one_rayleigh_path():
    energy, root = np.random.default_rng(0).exponential(size=200000), math.sqrt(5 / 6)
    expected = 1 - root - (1 - root * 4 / math.pi * math.atan(1 / root)) / 4
    assert _statistics.bound(energy, 0.1, 4).mean() == pytest.approx(expected, rel=0.01)


def test_channel_energy_is_that_of_the_matrix():
    paths = simulate(2, paths=30, fractional=True).paths
    expected = [np.linalg.norm(oracles.grid_channel(PAPER, paths, i)) ** 2 / 84 for i in range(2)]
    np.testing.assert_allclose(_statistics.channel_energy(PAPER, paths), expected, rtol=1e-5)


@pytest.mark.parametrize("shift", [0, 0.2])
def test_ofdm_suffers_exactly_the_leakage_between_subcarriers(shift):
    frame = phy.Frame(64, 8, 5)
    x = gaussian(np.random.default_rng(0), 200, frame.symbols)
    paths = (
        phy.Paths([[1, 0.4j]] * 200, [0, 5], [0, 0])
        if shift == 0
        else phy.Paths([[1j]] * 200, 3, shift * 8)
    )
    error = np.mean(np.abs(_ofdm.equalised(frame, x, paths, 0 * x) - x) ** 2)
    assert error == pytest.approx(1 / np.sinc(shift) ** 2 - 1, rel=0.02, abs=1e-9)


def test_speed_hurts_ofdm_and_helps_otfs(tmp_path):
    flags = [
        "--speed",
        0,
        500,
        "--snr",
        20,
        "--detector",
        "ofdm,bpicnet",
        "--frames",
        3000,
        "--out",
        tmp_path,
    ]
    slow_ofdm, slow_otfs, fast_ofdm, fast_otfs = (
        point["ser"] for point in app_json("sweep", *flags)["points"]
    )
    assert fast_ofdm > 2 * slow_ofdm > 2 * slow_otfs > 10 * fast_otfs
