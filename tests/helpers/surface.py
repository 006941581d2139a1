"""Describes the public surface as plain data. Run it to print the installed version's as JSON.

Each release has a folder in data/released, with this output as surface.json, and its examples.
"""

import argparse
import dataclasses
import inspect
import json
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from unittest import mock

import yaml
from gnuradio import gr, otfs
from support import ROOT, app

APPS = ("doctor", "loopback", "rx", "sweep", "train", "tx")
# In order, since later ones read what earlier ones wrote.
RUNS = {
    "doctor": "doctor",
    "loopback": "loopback --frames 9",
    "tx --describe": "tx --describe",
    "rx --describe": "rx --describe",
    "tx": "tx payload air.cf32",
    "rx": "rx air.cf32 copy",
    "rx with a gap": "rx gap.cf32 copy",
    "rx of silence": "rx silence.cf32 copy",
    "sweep": "sweep --snr 9 --frames 9 --detector mmse --workers 1",
    "train": "train --recipe quick --epochs 1 --batches 1 --validation-frames 8",
    "a refusal": "tx",
}


def parameters(function):
    """Name, kind and default of each. A default that is no plain value is given as its type."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return (
            repr(value)
            if isinstance(value, (int, float, str, type(None)))
            else type(value).__name__
        )

    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in found if not p.name.startswith("_")]


def members(cls):
    """The parameters of our own public methods, and None for attributes."""
    found = (
        {field.name: None for field in dataclasses.fields(cls)}
        if dataclasses.is_dataclass(cls)
        else {}
    )
    for base in cls.__mro__[::-1]:
        if base.__module__.startswith("gnuradio.otfs"):
            for name in vars(base):
                value = getattr(cls, name, None)
                found[name] = parameters(value) if inspect.isfunction(value) else None
    operators = ("__call__", "__len__", "__getitem__")
    # Blocks have these for the scheduler and for their base classes, not for users.
    plumbing = ("process", "step", "general_work", "complain", "to_basic_block", "forecast")
    return {
        name: value
        for name, value in found.items()
        if name in operators or not (name.startswith("_") or name in plumbing)
    }


def python_names(module=otfs):
    names = {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            names |= python_names(value)
            continue
        names[path] = parameters(value)
        if inspect.isclass(value):
            names |= {f"{path}.{member}": found for member, found in members(value).items()}
    return names


def instances():
    """The attributes that only instances have, and the item size of each block's stream ports."""
    frame = otfs.phy.Frame()
    objects = [otfs.phy.Detector("mmse", frame), otfs.link.Transmitter(), otfs.link.Receiver()]
    found = {type(o).__name__: sorted(n for n in vars(o) if n[0] != "_") for o in objects}
    for name in otfs.__all__:
        if inspect.isclass(maker := getattr(otfs, name)):
            block = maker(*[frame] * ("frame" in inspect.signature(maker).parameters))
            inner = block._impl if isinstance(block, gr.hier_block2) else block.gateway
            for side in ("input", "output"):
                signature = getattr(inner, f"{side}_signature")()
                sizes = map(signature.sizeof_stream_item, range(signature.max_streams()))
                found[f"{name} {side}s"] = [f"{i}: {size} bytes" for i, size in enumerate(sizes)]
    return found


def flags(name):
    """Each flag's number of values, and the positional arguments by their places."""
    with mock.patch("gnuradio.otfs.cli.common.app.run", lambda parser, *_: parser):
        actions = import_module(f"gnuradio.otfs.cli._{name}").main()._actions
    positional = [action.dest for action in actions if not action.option_strings]
    return [f"argument {i}: {dest}" for i, dest in enumerate(positional)] + [
        f"{flag} takes {1 if action.nargs is None else action.nargs}"
        for action in actions
        for flag in action.option_strings
        if not isinstance(action, argparse._HelpAction)
    ]


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {
        k for key, item in value.items() for k in (prefix + key, *keys(item, f"{prefix}{key}."))
    }


def json_keys():
    found = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "payload").write_bytes(bytes(5000))
        (folder / "silence.cf32").write_bytes(bytes(8000))
        for label, words in RUNS.items():
            found[label] = sorted(
                keys(json.loads(app(*words.split(), "--json", cwd=folder).stdout))
            )
            if label == "tx":
                (folder / "gap.cf32").write_bytes((folder / "air.cf32").read_bytes()[160000:])
        found["results.csv"] = (folder / "sweep/results.csv").read_text().split("\n")[0].split(",")
    return found


def _by_default(dtype, block):
    """A port's type in a flowgraph that was saved before the parameter which chooses it existed."""
    if not (match := re.fullmatch(r"\$\{ '(\w+)' if (\w+) else '(\w+)' \}", dtype)):
        return dtype
    default = next(each["default"] for each in block["parameters"] if each["id"] == match[2])
    return match[1] if float(default) else match[3]


def grc_blocks():
    found = {}
    for path in sorted((ROOT / "grc").glob("*.yml")):
        block = yaml.safe_load(path.read_text())
        facts = found[block["id"]] = []
        for parameter in block["parameters"]:
            name = parameter["id"]
            facts.append(f"{name} is {parameter['dtype']}, default {parameter.get('default')}")
            facts += [f"{name} can be {option}" for option in parameter.get("options", [])]
        for side in ("inputs", "outputs"):
            streams = [port for port in block.get(side, []) if port["domain"] == "stream"]
            for i, port in enumerate(streams):
                facts.append(f"{side} {i} is {port['dtype']} x {port.get('vlen', 1)}")
                facts.append(
                    f"{side} {i} is {_by_default(port['dtype'], block)} x {port.get('vlen', 1)}"
                )
                facts += [f"{side} {i} is optional"] * bool(port.get("optional"))
            facts += [f"{side} has {p['id']}" for p in block.get(side, []) if p not in streams]
    return found


PARTS = {
    "python": python_names,
    "instances": instances,
    "flags": lambda: {name: flags(name) for name in APPS},
    "json": json_keys,
    "grc": grc_blocks,
}

if __name__ == "__main__":
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in describe().items())
        + "\n}"
        for part, describe in PARTS.items()
    )
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
