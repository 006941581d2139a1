"""Train BPICNet's weights on simulated frames. An interrupted run resumes when run again."""

import argparse
import json
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..phy._native import ITERATIONS
from ..phy._qam import check_order
from ..phy._weights import MAX_LAYERS
from ..support import _checks, _documents
from ..support._output import check_writable, write_text
from . import _app, _grid

SNR_RANGES = {4: [9.0, 16.0], 16: [17.0, 25.0], 64: [24.0, 34.0]}
PATH_RANGE = [6, 14]
MAX_SYMBOLS = 512
MAX_BATCH_ENTRIES = 1 << 25  # batch size * N^2
RESUME_VERSION = 1
_SCHEDULE = {"epochs": 10**6, "batches": 10**6, "batch_size": 4096, "validation_frames": 10**6}


def _parser() -> _app.Parser:
    parser = _app.Parser("train", __doc__)
    _grid.add_flags(parser)
    parser.option("--paths", int, None, "a count, or a range (default 6 14)", nargs="+")
    parser.option("--snr", float, None, "dB: a value, or a range (default by QAM order)", nargs="+")
    parser.option("--layers", int, ITERATIONS, "T, with three weights each")
    parser.option("--recipe", str, "quick", "quick (minutes) or paper (hours)")
    for name in _SCHEDULE:
        parser.option(f"--{name.replace('_', '-')}", int, None, "overrides the recipe")
    parser.option("--out", str, "weights.json", "where the weights go", metavar="FILE")
    return parser


def _range(name: str, values: list[Any]) -> tuple[Any, Any]:
    if len(values) > 2 or values[0] > values[-1]:
        raise ValueError(f"--{name} takes one value, or the lowest and the highest")
    return values[0], values[-1]


def _command(args: argparse.Namespace) -> str:
    """The command with every setting spelt out, so that later defaults cannot change it."""
    words = ["otfs_train.py"]
    for name, value in vars(args).items():
        if name in ("json", "out") or value is False:
            continue
        words.append(f"--{name.replace('_', '-')}")
        if value is not True:
            words += map(str, value if isinstance(value, (list, tuple)) else [value])
    return shlex.join(words)


def _resume(trainer: Any, path: Path, command: str) -> None:
    try:
        state = _documents.parse(_documents.read_bytes(path, 1 << 26), "JSON")
        _documents.check_version(state.get("version"), RESUME_VERSION)
        if state.get("command") != command:
            raise ValueError("it belongs to a run with other settings")
        trainer.restore(state)
    except ValueError as error:
        raise ValueError(f"cannot resume from {path}: {error}; delete it or change --out") from None
    _app.note(f"resuming after epoch {trainer.epochs_done}")


def _train(args: argparse.Namespace, _: _app.StandardOutput) -> _app.Report:
    args.paths = _range("paths", args.paths or PATH_RANGE)
    args.snr = _range(
        "snr",
        [_checks.real("snr", x, -20, 50) for x in args.snr or SNR_RANGES[check_order(args.qam)]],
    )
    _grid.link(args, args.paths[0])
    frame, channel = _grid.link(args, args.paths[1])
    args.max_delay, args.max_doppler = channel.max_delay, channel.max_doppler
    if frame.symbols > MAX_SYMBOLS:
        raise ValueError(
            f"training is dense, and {frame.symbols} symbols are above its limit of {MAX_SYMBOLS}: "
            "weights from a small grid serve large ones too"
        )
    layers, seed = _checks.integer("layers", args.layers, 1, MAX_LAYERS), _checks.seed(args.seed)
    args.recipe = _checks.choice("recipe", args.recipe, ("quick", "paper"))
    changes: dict[str, Any] = {
        name: _checks.integer(name, getattr(args, name), 1, most)
        for name, most in _SCHEDULE.items()
        if getattr(args, name) is not None
    }
    qam = check_order(args.qam)
    check_writable(args.out)

    from ..learn._trainer import RECIPES, Task, Trainer  # loading torch takes seconds

    recipe = replace(RECIPES[args.recipe], **changes)
    _checks.integer("batch_size", recipe.batch_size, 1, MAX_BATCH_ENTRIES // frame.symbols**2)
    vars(args).update({name: getattr(recipe, name) for name in _SCHEDULE})
    command, resume = _command(args), Path(f"{args.out}.resume")
    trainer = Trainer(Task(frame, channel, args.paths[0], args.snr, qam), recipe, layers, seed)
    if resume.exists():
        _resume(trainer, resume, command)

    try:
        with _app.progress("training", recipe.epochs * recipe.batches) as update:
            while (epoch := trainer.epochs_done) < recipe.epochs:
                trainer.run_epoch(update)
                if Path(args.out).is_file() or not Path(args.out).exists():
                    write_text(
                        resume,
                        json.dumps(
                            {"version": RESUME_VERSION, "command": command, **trainer.state()}
                        ),
                    )
                update((epoch + 1) * recipe.batches, f"validation loss {trainer.losses[-1]:.4f}")
    except KeyboardInterrupt:
        raise KeyboardInterrupt("interrupted: run the same command again to resume") from None
    write_text(args.out, trainer.model.weights(command).to_json())
    resume.unlink(missing_ok=True)
    before, after = trainer.losses[0], trainer.losses[-1]
    return _app.Report(
        {"loss_before": before, "loss_after": after, "epochs": recipe.epochs, "out": args.out},
        f"validation loss {before:.4f} (BPIC) -> {after:.4f}; weights are in {args.out}",
    )


def main() -> int:
    return _app.run(_parser(), _train)
