"""Whatever was written against a release keeps working. Never edit data/released to pass."""

import json

import pytest
import surface
from companion import compile_into, link_report, run, run_window
from support import DATA, ROOT

RELEASED = json.loads((DATA / "released/surface.json").read_text())
EXAMPLES = sorted((DATA / "released/examples").glob("*.grc"))


def accepts_the_same_calls(old, new):
    """Old parameters keep their places and defaults, and any new ones are optional."""
    positional = [[p for p in side if p[1] == "POSITIONAL_OR_KEYWORD"] for side in (old, new)]
    added = [p for p in new if p not in old and not p[1].startswith("VAR_")]
    return (
        positional[1][: len(positional[0])] == positional[0]
        and all(p in new for p in old)
        and all(p[2] != "required" for p in added)
    )


@pytest.mark.parametrize(
    ("changed", "accepted"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=3, *, c=2, e=4: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda z, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(changed, accepted):
    old = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert accepts_the_same_calls(old, surface.parameters(changed)) == accepted


def test_python_names_and_arguments():
    present = surface.python_names()
    for name, old in RELEASED["python"].items():
        assert name in present
        assert old is None or accepts_the_same_calls(old, present[name]), name


@pytest.mark.parametrize("part", ["instances", "flags", "json", "grc"])
def test_nothing_has_gone(part):
    present = surface.PARTS[part]()
    for name, facts in RELEASED[part].items():
        assert not set(facts) - set(present[name]), name
    if part == "json":
        columns = RELEASED[part]["results.csv"]
        assert present["results.csv"][: len(columns)] == columns


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    return compile_into(tmp_path_factory.mktemp("released"), EXAMPLES)


def test_every_example_compiles(programs):
    """The radio examples go no further: starting one would search for devices."""
    assert {path.stem for path in programs.glob("*.py")} == {path.stem for path in EXAMPLES}


@pytest.mark.parametrize(
    ("names", "frames"),
    [(["paper_link"], 20000), (["write_files", "read_files"], 2000), (["stages"], 100)],
)
def test_link_examples_run(programs, names, frames):
    counted, ser = link_report(programs, *names)
    assert counted == frames
    assert ser < 5e-4


def test_file_to_file_example_runs(programs):
    run(programs, "otfs_file_to_file.py", "--source", ROOT / "LICENSE")
    assert (programs / "copy.txt").read_bytes() == (ROOT / "LICENSE").read_bytes()


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("live", "until(lambda: top.meter.frames() > 400 and top.meter.ser() < 0.01)"),
        ("modem", "until(lambda: top.get_good() > 50)"),
    ],
)
def test_windowed_examples_run(programs, name, steps):
    run_window(programs, name, steps)
