"""Checks that the manual's links resolve, and that its snippets run as written.

Blocks marked `console` are not run: they install, open windows, need a radio or take minutes.
"""

import inspect
import json
import pydoc
import re
import subprocess
import sys

import pytest
import reference
from support import PATIENCE, ROOT, payload

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]

    for name in ("apps", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    (tmp_path / "photo.jpg").write_bytes(payload(9000))
    for language, runner in (("sh", ["bash", "-eo", "pipefail"]), ("python", [sys.executable])):
        script = "\n".join(
            re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
        )
        done = subprocess.run(
            [*runner, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stderr


def test_the_reference_is_that_of_the_docstrings():
    assert reference.PAGE.read_text() == reference.text(), "regenerate it with ./run docs"


@pytest.mark.parametrize("package", reference.PACKAGES, ids=lambda package: package.__name__)
def test_help_shows_no_typing_noise(package):
    for name, thing in reference.public(package).items():
        own = [thing, *reference.members(thing).values()] if inspect.isclass(thing) else [thing]
        for each in filter(callable, own):
            assert not re.search(
                r"numpy\._?typing|Union\[|\._[a-z]", str(inspect.signature(each))
            ), name
    assert len(pydoc.render_doc(reference.otfs.phy.Detector)) < 4500


def test_the_manual_builds_as_a_site_and_its_tutorial_runs(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-W", "-c", ROOT / "docs", ROOT, tmp_path / "html"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    index = (tmp_path / "html/searchindex.js").read_text()
    pages = json.loads(index[index.index("{") : index.rindex("}") + 1])["docnames"]
    assert len(pages) == len(PAGES) + 1
    tutorial = (tmp_path / "html/examples/tutorial.html").read_text()
    assert tutorial.count("_images/") >= 2
    assert re.search(r"at 12\.0 µs and -6[45]\d Hz", tutorial)
    front = (tmp_path / "html/index.html").read_text()
    assert front.index("docs/install.html") < front.index("examples/tutorial.html")
    assert '<span class="figure-text">120 km/h</span>' in front


def test_the_readmes_figures_are_those_of_the_results():
    def figures(text):
        return {float(n.replace(",", "")) for n in re.findall(r"\d[\d,]*\.?\d*", text)}

    claims = (ROOT / "README.md").read_text().split("## ")[1]
    assert len(figures(claims)) > 15
    assert figures(claims) <= figures((ROOT / "docs/results.md").read_text())
