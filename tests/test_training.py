"""The torch model and the trainer."""

import json
import shlex
import signal

import numpy as np
import oracles
import pytest
import torch
from support import PAPER, app, app_json, simulate, stopped_app, symbol_errors

from gnuradio.otfs import phy
from gnuradio.otfs.learn._model import BPICNet, Problem
from gnuradio.otfs.learn._trainer import RECIPES, Recipe
from gnuradio.otfs.phy._weights import choose_weights

SMALL = [
    "--delay-bins",
    6,
    "--doppler-bins",
    4,
    "--paths",
    3,
    6,
    "--layers",
    4,
    "--batch-size",
    32,
    "--validation-frames",
    256,
]


def torch_estimates(link, qam, layers=10):
    model = BPICNet.from_weights(phy.Weights(qam, choose_weights(None, qam).theta[:layers]))
    with torch.no_grad():
        parts = [
            model(Problem.of(PAPER, link.y[i : i + 64], link.paths[i : i + 64], link.noise_var))
            for i in range(0, len(link.y), 64)
        ]
    real, imaginary = np.split(torch.cat(parts).numpy(), 2, axis=1)
    return real + 1j * imaginary


@pytest.mark.parametrize(("qam", "snr_db"), [(4, 9), (16, 15)])
def test_model_follows_the_equations_to_the_letter(qam, snr_db):
    """Four layers: over ten, single precision's rounding grows past any useful tolerance."""
    link = simulate(1, snr_db, qam, fractional=True)
    h, theta = oracles.grid_channel(PAPER, link.paths, 0), choose_weights(None, qam).theta[:4]
    expected = oracles.bpicnet(link.y[0], h, link.noise_var, qam, theta)
    np.testing.assert_allclose(torch_estimates(link, qam, 4)[0], expected, atol=5e-4)


@pytest.mark.parametrize(("qam", "snr_db", "tolerance"), [(4, 11, 0.05), (16, 21, 0.1)])
def test_native_agrees_with_torch_on_the_same_frames(qam, snr_db, tolerance):
    link = simulate(4000, snr_db, qam, paths=10)
    dense = symbol_errors(phy.qam_map(phy.qam_slice(torch_estimates(link, qam), qam), qam), link.x)
    native = symbol_errors(phy.Detector("bpicnet", PAPER, qam)(*link.given).hard, link.x)
    assert native.sum() == pytest.approx(dense.sum(), rel=tolerance)


def test_paper_recipe_is_the_papers():
    assert RECIPES["paper"] == Recipe(500, 40, 256, 5000, 1e-4, on_plateau=True)


def test_training_helps_and_its_recorded_command_repeats_it(tmp_path):
    first, second = tmp_path / "à b.json", tmp_path / "again.json"
    report = app_json("train", *SMALL, "--qam", 16, "--epochs", 2, "--batches", 25, "--out", first)
    assert report["loss_after"] < 0.95 * report["loss_before"]
    app_json("train", *shlex.split(phy.Weights.load(first).command)[1:], "--out", second)
    assert first.read_bytes() == second.read_bytes()
    assert (
        app_json("loopback", "--qam", 16, "--snr", 25, "--frames", 99, "--weights", first)["ser"]
        < 0.1
    )


def test_a_killed_run_resumes_to_the_same_weights(tmp_path):
    flags = [*SMALL, "--recipe", "paper", "--epochs", 30, "--batches", 4, "--out"]
    out, state = tmp_path / "w.json", tmp_path / "w.json.resume"
    stopped_app(signal.SIGKILL, ".resume", 12, "train", *flags, out)
    assert len(json.loads(state.read_text())["losses"]) == 13
    assert "resuming" in app("train", *flags, out).stderr
    app_json("train", *flags, tmp_path / "whole.json")
    assert out.read_bytes() == (tmp_path / "whole.json").read_bytes()
    assert not state.exists()
