"""Simulated frames, and a way to run the apps as a user does."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from gnuradio.otfs import phy

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
PAPER = phy.Frame(12, 7, 11)


def gaussian(rng, *shape):
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)).astype(
        np.complex64
    )


def simulate(frames, snr_db=15, qam=4, frame=PAPER, seed=0, pilots=None, **channel):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (frames, frame.symbols * int(np.log2(qam))), np.uint8)
    x = phy.qam_map(bits, qam)
    if pilots:
        x = np.where(pilots.known, pilots.values, x)
    channel = {"max_delay": frame.cp_len, "max_doppler": min(3, frame.doppler_bins // 2), **channel}
    paths = phy.Reflectors(**channel).draw(frame, frames, rng)
    noise_var = 10 ** (-snr_db / 10)
    y = phy.demodulate(frame, phy.propagate(frame, phy.modulate(frame, x), paths))
    y += np.float32(np.sqrt(noise_var)) * gaussian(rng, *y.shape)
    return SimpleNamespace(
        frame=frame,
        bits=bits,
        x=x,
        y=y,
        paths=paths,
        noise_var=noise_var,
        given=(y, paths, noise_var),
    )


def symbol_errors(hard, sent):
    """For each frame."""
    return (np.abs(hard - sent) > 0.01).sum(axis=-1)


def command(name, *arguments):
    return [sys.executable, str(ROOT / "apps" / f"otfs_{name}.py"), *map(str, arguments)]


def app(name, *arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": 200, **options}
    done = subprocess.run(command(name, *arguments), **options)
    assert "Traceback" not in str(done.stderr), done.stderr
    return done


def app_json(name, *arguments, status=0, **options):
    done = app(name, *arguments, "--json", **options)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)
