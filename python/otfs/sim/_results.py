"""A sweep's folder: results.json, from which it resumes, and results.csv."""

import fcntl
import json
import os
from contextlib import ExitStack
from dataclasses import astuple
from pathlib import Path
from typing import Any

from ..phy._qam import bits_per_symbol
from ..support import _checks, _documents
from ..support._output import check_writable, write_text
from ._statistics import Tally
from ._trial import Counts, Plan, Setting

FORMAT, VERSION = "gr-otfs sweep", 1
MAX_BYTES = 1 << 26
Row = dict[str, Any]


class Results:
    """The counts of every setting so far: in a folder that `stack` keeps locked, if any."""

    def __init__(self, stack: ExitStack, folder: Path | None, plan: Plan) -> None:
        self._folder, self._plan = folder, plan
        self._counts: dict[str, Counts] = {}
        self.resume_hint = ": run the same command again to resume" if folder else ""
        if folder:
            self._open(stack, folder)

    def _open(self, stack: ExitStack, folder: Path) -> None:
        self._detectors = [contender.record() for contender in self._plan.contenders]
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"another sweep is running in {folder}") from None
        except OSError:
            pass  # some network file systems have no locks
        self._path = folder / "results.json"
        check_writable(self._path)
        if not self._path.exists() and (folder / "results.csv").exists():
            raise ValueError(
                f"{folder} has a results.csv but no results.json: choose another --out"
            )
        if self._path.exists():
            try:
                self._load(_documents.parse(_documents.read_bytes(self._path, MAX_BYTES), "JSON"))
            except ValueError as error:
                raise ValueError(
                    f"cannot resume from {self._path}: {error}; choose another --out"
                ) from None

    def _header(self) -> dict[str, Any]:
        plan = self._plan
        return {
            "format": FORMAT,
            "version": VERSION,
            "seed": plan.seed,
            "detectors": self._detectors,
            "weights": plan.weights and [list(layer) for layer in plan.weights.theta],
            "errors": plan.frame_errors,
            "frames": plan.max_frames,
        }

    def _load(self, stored: dict[str, Any]) -> None:
        if stored.get("format") != FORMAT:
            raise ValueError("it is not a sweep's results")
        _documents.check_version(stored.get("version"), VERSION)
        header = self._header()
        _documents.check_keys(stored, [*header, "counts"], required=[*header, "counts"])
        if stored["detectors"] != self._detectors and _names(stored["detectors"]) == _names(
            self._detectors
        ):
            raise ValueError("the code of a detector has changed since it was run")
        for key in ("seed", "detectors", "weights"):
            if stored[key] != header[key]:
                raise ValueError(f"it was run with {key} {_checks.shown(stored[key])}")
        for key in ("errors", "frames"):
            if _checks.integer(key, stored[key], 1, 2**62) > header[key]:
                raise ValueError(f"it was run with --{key} {stored[key]}, which can only be raised")
        try:
            for key, entry in stored["counts"].items():
                whole = [
                    [_checks.integer("a count", n, 0, 2**62) for n in row]
                    for row in entry["tallies"]
                ]
                tallies = tuple(
                    Tally(*row) for row, _ in zip(whole, self._plan.contenders, strict=True)
                )
                frames = _checks.integer("frames", entry["frames"], 1, stored["frames"])
                self._counts[key] = Counts(
                    frames, _checks.real("bound", entry["bound"], 0, frames), tallies
                )
        except (AttributeError, KeyError, TypeError):
            raise ValueError("its counts are damaged") from None

    def __getitem__(self, setting: Setting) -> Counts:
        return self._counts.get(
            setting.key.lower(), Counts(0, 0.0, (Tally(),) * len(self._plan.contenders))
        )

    def add(self, setting: Setting, counts: Counts) -> None:
        self._counts[setting.key.lower()] = self[setting] + counts

    def share_done(self, setting: Setting) -> float:
        """1 only once every contender has its frame errors, or the cap is reached."""
        counts, plan = self[setting], self._plan
        errors = min(tally.frame_errors for tally in counts.tallies) / plan.frame_errors
        if counts.frames % setting.chunk:  # stopped by a lower cap: finish the chunk
            errors = min(errors, 0.99)
        return min(max(errors, counts.frames / plan.max_frames), 1.0)

    def save(self) -> None:
        if not self._folder:
            return
        counts = {
            key: {"frames": c.frames, "bound": c.bound, "tallies": [astuple(t) for t in c.tallies]}
            for key, c in sorted(self._counts.items())
        }
        write_text(self._path, json.dumps({**self._header(), "counts": counts}) + "\n")

    def rows(self, settings: list[Setting]) -> list[Row]:
        """One for each contender at each setting that has begun."""
        rows = []
        for setting in settings:
            counts = self[setting]
            symbols = counts.frames * setting.frame.symbols
            for contender, tally in zip(self._plan.contenders, counts.tallies, strict=True):
                if counts.frames:
                    low, high = tally.interval(counts.frames, setting.frame.symbols)
                    rows.append({
                        "detector": contender.name,
                        "iterations": contender.iterations,
                        **setting.columns(),
                        "frames": counts.frames,
                        "frame_errors": tally.frame_errors,
                        "symbol_errors": tally.symbol_errors,
                        "bit_errors": tally.bit_errors,
                        "ser": tally.symbol_errors / symbols,
                        "ser_low": low,
                        "ser_high": high,
                        "upper_limit": tally.symbol_errors == 0,
                        "ber": tally.bit_errors / (symbols * bits_per_symbol(setting.qam)),
                        "bound": counts.bound / counts.frames,
                        "finished": self.share_done(setting) == 1,
                        "format_version": VERSION,
                    })  # fmt: skip
        return rows


def _names(records: Any) -> Any:
    return (
        [r[:2] if isinstance(r, list) else r for r in records]
        if isinstance(records, list)
        else None
    )
