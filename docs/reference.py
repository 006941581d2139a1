"""Writes reference.md from the docstrings of the public names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from gnuradio import otfs

PAGE = Path(__file__).with_suffix(".md")
PACKAGES = (otfs.phy, otfs.link, otfs.captures, otfs.sim, otfs.learn, otfs)
_PLUMBING = {"process", "step", "general_work", "complain", "to_basic_block", "fault"}
_SHARED = {"warning_on_refusal"}  # told once, in the introduction
_HEADINGS = {"Args": "argument", "Attributes": "attribute", "Raises": "raises"}
_INTRODUCTION = """# API reference

<!-- ./run docs writes this page from the docstrings. -->

Shapes are in brackets. A frame has N = L·K symbols and P paths: see [the primer](primer.md).
Bad arguments raise `ValueError`. [The Python API](python.md) has examples, and [Blocks](blocks.md)
the ports, a block's `fault`, and `warning_on_refusal`.
"""


def signature(name: str, function: Any) -> str:
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def _paragraph(text: str) -> str:
    heading, _, body = text.partition(":\n")
    if heading == "Returns":
        return f"**Returns:** {' '.join(body.split())}"
    if heading not in _HEADINGS:
        return text
    lines = [f"| {_HEADINGS[heading]} | |", "|---|---|"]
    for entry in re.split(r"\n(?=\S)", textwrap.dedent(body)):
        names, _, meaning = " ".join(entry.split()).partition(": ")
        lines.append(f"| `{names.replace(', ', '`, `')}` | {meaning} |")
    return "\n".join(lines)


def described(thing: Any) -> str:
    return "\n\n".join(map(_paragraph, inspect.cleandoc(thing.__doc__).split("\n\n")))


def members(cls: type) -> dict[str, Any]:
    """Our own public methods and properties, inherited ones too."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith(otfs.__name__)]
    names = dict.fromkeys(name for base in ours for name in vars(base))
    return {
        name: member
        for name in names
        if name == "__call__" or not (name.startswith("_") or name in _PLUMBING | _SHARED)
        if inspect.isfunction(member := getattr(cls, name))
        or isinstance(member, (property, cached_property))
    }


def public(package: Any) -> dict[str, Any]:
    things = {name: getattr(package, name) for name in sorted(package.__all__, key=str.lower)}
    return {name: thing for name, thing in things.items() if not inspect.ismodule(thing)}


def _entry(prefix: str, name: str, thing: Any) -> Iterator[str]:
    call = textwrap.fill(signature(f"{prefix}.{name}", thing), 96, subsequent_indent="    ")
    yield f"### {prefix}.{name}\n\n```text\n{call}\n```\n\n{described(thing)}"
    for key, member in members(thing).items() if inspect.isclass(thing) else ():
        shown = "self" if key == "__call__" else f"self.{key}"
        if inspect.isfunction(member):
            is_static = isinstance(inspect.getattr_static(thing, key), staticmethod)
            shown = signature(f"{name}.{key}" if is_static else shown, member)
        yield f"**`{shown}`**: {described(member)}"


def text() -> str:
    parts = [_INTRODUCTION.rstrip()]
    for package in PACKAGES:
        prefix = package.__name__.rpartition(".")[2]
        parts += ["## Blocks"] if package is otfs else [f"## {prefix}", described(package)]
        for name, thing in public(package).items():
            parts += _entry(prefix, name, thing)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
