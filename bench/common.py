"""What the benchmarks share. Import it first: it holds BLAS and torch to one core."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from gnuradio.otfs import bindings, phy
from gnuradio.otfs.phy._paths import white_noise

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
PAPER = phy.Frame(12, 7, 11)


@dataclass(frozen=True)
class Frames:
    """Random symbols after a new channel for each frame."""

    frame: phy.Frame
    qam: int
    sent: np.ndarray
    received: np.ndarray
    paths: phy.Paths
    noise_var: float

    @staticmethod
    def draw(
        count: int, frame: phy.Frame, qam: int, snr_db: float, paths: int, fractional: bool = False
    ) -> "Frames":
        rng, noise_var = np.random.default_rng(0), 10 ** (-snr_db / 10)
        sent = rng.choice(phy.constellation(qam), (count, frame.symbols))
        drawn = phy.Reflectors(paths, frame.cp_len, 3, fractional).draw(frame, count, rng)
        clean = phy.demodulate(frame, phy.propagate(frame, phy.modulate(frame, sent), drawn))
        return Frames(
            frame, qam, sent, clean + white_noise(rng, sent.shape, noise_var), drawn, noise_var
        )

    def __getitem__(self, part: slice) -> "Frames":
        return Frames(
            self.frame,
            self.qam,
            self.sent[part],
            self.received[part],
            self.paths[part],
            self.noise_var,
        )

    def batches(self, size: int) -> list["Frames"]:
        return [self[first : first + size] for first in range(0, len(self.sent), size)]

    def errors(self, estimates: np.ndarray) -> np.ndarray:
        """Wrong symbols in each frame."""
        return (phy.qam_map(phy.qam_slice(estimates, self.qam), self.qam) != self.sent).sum(axis=1)


Detect = Callable[[Frames], np.ndarray]


def native(kind: str, frames: Frames, **options: Any) -> Detect:
    detector = phy.Detector(kind, frames.frame, frames.qam, **options)
    return lambda batch: detector(batch.received, batch.paths, batch.noise_var).hard


def torch_model(frames: Frames) -> Detect:
    import torch

    from gnuradio.otfs.learn._model import BPICNet, Problem
    from gnuradio.otfs.phy._weights import choose_weights

    model = BPICNet.from_weights(choose_weights(None, frames.qam))

    def detect(batch: Frames) -> np.ndarray:
        with torch.no_grad():
            parts = model(
                Problem.of(batch.frame, batch.received, batch.paths, batch.noise_var)
            ).numpy()
        real, imaginary = np.split(parts, 2, axis=1)
        return real + 1j * imaginary

    return detect


def measure(detect: Detect, frames: Frames, batch: int) -> tuple[float, np.ndarray]:
    """Seconds a frame, and each frame's errors."""
    seconds, errors = 0.0, []
    for part in frames.batches(batch):
        start = time.perf_counter()
        estimates = detect(part)
        seconds += time.perf_counter() - start
        errors.append(part.errors(estimates))
    return seconds / len(frames.sent), np.concatenate(errors)


def app_command(name: str, *arguments: object) -> list[str]:
    return [sys.executable, str(ROOT / "apps" / f"otfs_{name}.py"), *map(str, arguments), "--json"]


def app(name: str, *arguments: object) -> dict[str, Any]:
    return json.loads(
        subprocess.run(app_command(name, *arguments), stdout=subprocess.PIPE, check=True).stdout
    )


def print_machine() -> None:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    facts = {
        key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)
    }
    print(
        f"CPU: {facts.get('model name', 'unknown')} (family {facts.get('cpu family', '?')}, "
        f"model {facts.get('model', '?')}), {len(os.sched_getaffinity(0))} cores, "
        f"{bindings.simd} kernels"
    )


def print_header(*names: str) -> None:
    print()
    print_row(names)
    print("|" + "---|" * len(names))


def print_row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
