"""Trains BPICNet an epoch at a time, with a state that fits in JSON."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from .. import phy
from ..phy._paths import white_noise
from ..phy._qam import bits_per_symbol
from ._model import BPICNet, Problem, real_vector


@dataclass(frozen=True)
class Recipe:
    epochs: int
    batches: int
    batch_size: int
    validation_frames: int
    learning_rate: float
    on_plateau: bool  # the paper's ReduceLROnPlateau; otherwise cosine decay and clipped gradients


RECIPES = {
    "quick": Recipe(10, 100, 64, 1024, 3e-2, on_plateau=False),
    "paper": Recipe(500, 40, 256, 5000, 1e-4, on_plateau=True),
}


@dataclass(frozen=True)
class Task:
    """The frames to train on: P is drawn for each batch, and the SNR for each frame."""

    frame: phy.Frame
    channel: phy.Reflectors  # with the most paths
    fewest_paths: int
    snr_db: tuple[float, float]
    qam: int

    def batch(self, frames: int, rng: np.random.Generator) -> tuple[Problem, torch.Tensor]:
        count = int(rng.integers(self.fewest_paths, self.channel.paths + 1))
        paths = replace(self.channel, paths=count).draw(self.frame, frames, rng)
        bits = rng.integers(0, 2, (frames, self.frame.symbols * bits_per_symbol(self.qam)))
        sent = phy.qam_map(bits, self.qam)
        faded = phy.propagate(self.frame, phy.modulate(self.frame, sent), paths)
        variance = 10 ** (-rng.uniform(*self.snr_db, frames) / 10)
        noise = white_noise(rng, sent.shape, 1) * np.sqrt(variance, dtype=np.float32)[:, None]
        received = phy.demodulate(self.frame, faded) + noise
        return Problem.of(self.frame, received, paths, variance), real_vector(sent)


class Trainer:
    def __init__(self, task: Task, recipe: Recipe, layers: int, seed: int) -> None:
        self._task, self._recipe, self._seed = task, recipe, seed
        self.model = BPICNet(task.qam, layers)
        self.losses: list[float] = []  # on the validation frames: at first, and after each epoch
        self._adam = torch.optim.Adam(self.model.parameters(), recipe.learning_rate)
        self._plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(self._adam)

    @property
    def epochs_done(self) -> int:
        return max(len(self.losses) - 1, 0)

    def _loss(self, frames: int, rng: np.random.Generator) -> torch.Tensor:
        problem, sent = self._task.batch(frames, rng)
        return (self.model(problem) - sent).square().sum(dim=1).mean()

    def _validate(self) -> None:
        rng = np.random.default_rng([self._seed, 0])
        total, step = self._recipe.validation_frames, self._recipe.batch_size
        sizes = [min(step, total - first) for first in range(0, total, step)]
        with torch.no_grad():
            self.losses.append(sum(self._loss(size, rng).item() * size for size in sizes) / total)

    def run_epoch(self, after_batch: Callable[[int], None]) -> None:
        """Each epoch has its own random stream, so a resumed run ends as an unbroken one does."""
        recipe = self._recipe
        if not self.losses:
            self._validate()
        rng = np.random.default_rng([self._seed, 1 + self.epochs_done])
        for batch in range(recipe.batches):
            self._adam.zero_grad()
            self._loss(recipe.batch_size, rng).backward()
            if not recipe.on_plateau:
                share = (self.epochs_done + batch / recipe.batches) / recipe.epochs
                self._adam.param_groups[0]["lr"] = (
                    recipe.learning_rate * float(1 + np.cos(np.pi * share)) / 2
                )
                torch.nn.utils.clip_grad_norm_(self.model.parameters(), 1.0)
            if self.model.log_theta.grad.isfinite().all():
                self._adam.step()
            after_batch(self.epochs_done * recipe.batches + batch + 1)
        self._validate()
        if recipe.on_plateau:
            self._plateau.step(self.losses[-1])

    def state(self) -> dict[str, Any]:
        moments = self._adam.state[self.model.log_theta]
        return {
            "losses": self.losses,
            "log_theta": self.model.log_theta.tolist(),
            "adam": {name: value.tolist() for name, value in moments.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Raises ValueError if the state is not one of this trainer's."""
        theta = self.model.log_theta
        try:
            shapes = {"step": (), "exp_avg": theta.shape, "exp_avg_sq": theta.shape}
            self._adam.state[theta] = {
                name: torch.tensor(state["adam"][name], dtype=torch.float32).reshape(shape)
                for name, shape in shapes.items()
            }
            theta.data = torch.tensor(state["log_theta"], dtype=torch.float32).reshape(theta.shape)
            self.losses = [float(loss) for loss in state["losses"]]
        except (KeyError, TypeError, RuntimeError) as error:
            raise ValueError(f"its training state is damaged ({error})") from None
        if self._recipe.on_plateau:  # the learning rate follows from the losses
            for loss in self.losses[1:]:
                self._plateau.step(loss)
