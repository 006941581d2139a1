"""Sphinx's settings. The README is the front page, and its table of pages the menu."""

import re
import shutil
from pathlib import Path
from typing import Any

project = html_title = "gr-otfs"
extensions = ["myst_nb"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "examples/tutorial.ipynb"]
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = nb_execution_show_tb = True
html_theme = "furo"
html_copy_source = html_show_copyright = False


def _add_menu(_: Any, name: str, source: list[str]) -> None:
    if name == root_doc:
        pages = re.findall(r"\]\(([\w/-]+)\.(?:md|ipynb)\) \|$", source[0], re.MULTILINE)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def _add_index(app: Any, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_menu)
    app.connect("build-finished", _add_index)
