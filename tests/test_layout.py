"""Imports point one way, and heavy packages stay where they belong."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from support import ROOT

PACKAGE = ROOT / "python" / "otfs"
LEVELS = {
    "support": 0,
    "bindings": 0,
    "phy": 1,
    "link": 2,
    "captures": 2,
    "blocks": 3,
    "sim": 3,
    "learn": 3,
    "cli": 4,
}
HOMES = {
    "torch": {"learn"},
    "gnuradio": {"blocks", "link/_fec"},
    "pmt": {"blocks"},
    "PyQt5": {"blocks"},
    "rich": {"cli"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name(
                "." * node.level + (node.module or ""),
                ".".join(path.parent.relative_to(PACKAGE.parent).parts),
            )
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", LEVELS)
def test_imports_point_one_way(part):
    for path in (PACKAGE / part).rglob("*.py"):
        for name in imports(path):
            top, second, *_ = [*name.split("."), ""]
            if top == "otfs" and second in LEVELS and second != part:
                assert LEVELS[second] < LEVELS[part], (path, name)
                assert second != "bindings" or part == "phy", (path, name)
            assert {part, f"{part}/{path.stem}"} & HOMES.get(top, {part}), (path, name)


def test_the_format_knows_nothing_of_the_receiver():
    for path in (PACKAGE / "link/format").glob("*.py"):
        assert not [name for name in imports(path) if name.startswith("otfs.link.receiver")], path


def test_kernels_know_neither_gnu_radio_nor_python():
    for path in [*ROOT.glob("lib/*/*"), *ROOT.glob("include/gnuradio/otfs/*")]:
        assert not re.search(r"#include <(gnuradio/(?!otfs/)|pybind11|Python)", path.read_text()), (
            path
        )


def test_importing_loads_nothing_heavy():
    script = """
import sys
from gnuradio import otfs
otfs.phy, otfs.link, otfs.captures, otfs.sim
assert "gnuradio.gr" not in sys.modules
from gnuradio.otfs import *
print(*{"torch", "matplotlib", "dask", "sigmf", "scipy", "h5py", "PyQt5"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
