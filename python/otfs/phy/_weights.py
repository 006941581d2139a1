"""BPICNet's weights and their JSON file."""

import json
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ..support import _checks, _documents
from ._qam import check_order

FORMAT, VERSION = "gr-otfs weights", 1
MAX_LAYERS = 100
_SHIPPED = Path(__file__).parents[1] / "weights"


@dataclass(frozen=True)
class Weights:
    """Three positive numbers for each layer, and the command that trained them."""

    qam: int
    theta: tuple[tuple[float, ...], ...]
    command: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "qam", check_order(self.qam))
        object.__setattr__(self, "theta", _check_theta(self.theta))
        if not isinstance(self.command, str):
            raise ValueError(f"command={_checks.shown(self.command)} must be text")

    @staticmethod
    def load(path: _documents.PathLike) -> "Weights":
        """Read a file written by otfs_train.py. Raises ValueError, naming the cause."""
        try:
            data = _documents.read_bytes(path)
            if data.startswith((b"PK", b"\x80")):
                raise ValueError("it is a pickle or a torch checkpoint, and weights are JSON")
            table = _documents.parse(data, "JSON")
            if str(table.get("format")).strip().lower() != FORMAT:
                raise ValueError(f'it lacks "format": "{FORMAT}"')
            _documents.check_version(table.get("version"), VERSION)
            keys = ("format", "version", "qam", "theta", "command")
            _documents.check_keys(table, keys, required=keys[:4])
            return Weights(table["qam"], table["theta"], table.get("command", ""))
        except ValueError as error:
            raise ValueError(f"weights file {os.fspath(path)}: {error}") from None

    def to_json(self) -> str:
        head = {"format": FORMAT, "version": VERSION, "qam": self.qam, "command": self.command}
        layers = ",\n".join(f"    {json.dumps(layer)}" for layer in self.theta)
        return f'{json.dumps(head, indent=2)[:-2]},\n  "theta": [\n{layers}\n  ]\n}}\n'


def _check_theta(theta: Any) -> tuple[tuple[float, ...], ...]:
    layers = theta.tolist() if hasattr(theta, "tolist") else theta
    if not isinstance(layers, (list, tuple)) or not 1 <= len(layers) <= MAX_LAYERS:
        raise ValueError(f"theta must be a list of 1 to {MAX_LAYERS} layers")
    for t, layer in enumerate(layers):
        if not isinstance(layer, (list, tuple)) or len(layer) != 3:
            raise ValueError(f"theta[{t}]={_checks.shown(layer)} must be three numbers")
    return tuple(
        tuple(_checks.real(f"theta[{t}][{i}]", value, 1e-6, 1e6) for i, value in enumerate(layer))
        for t, layer in enumerate(layers)
    )


@cache
def _shipped(qam: int) -> Weights:
    return Weights.load(_SHIPPED / f"bpicnet-qam{qam}.json")


WeightsLike = Weights | _documents.PathLike | None


def given_weights(weights: WeightsLike) -> Weights | None:
    """The user's weights, if there are any. GRC gives an empty path for none."""
    if weights is None or isinstance(weights, Weights):
        return weights
    if not isinstance(weights, (str, os.PathLike)):
        raise ValueError(f"weights={_checks.shown(weights)} must be a path or a phy.Weights")
    return Weights.load(weights) if weights != "" else None


def choose_weights(weights: WeightsLike, qam: int) -> Weights:
    """The user's weights, or the shipped ones for this QAM order."""
    chosen = given_weights(weights) or _shipped(qam)
    if chosen.qam != qam:
        raise ValueError(f"the weights were trained for qam={chosen.qam}, not qam={qam}")
    return chosen
