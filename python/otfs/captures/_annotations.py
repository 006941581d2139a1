"""Marks stretches of a recording in SigMF metadata, for viewers such as inspectrum and IQEngine."""

import json
import os
from pathlib import Path
from typing import Any

from ..support import _documents
from ..support._output import write_text
from . import _formats, _sigmf

GENERATOR = "gr-otfs"
_EXTENSION = {"name": "otfs", "version": "1.0.0", "optional": True}
_ROOM = 0.98 * _sigmf.MAX_METADATA  # so that we can still read the recording


def _is_same(first: Path, second: Path) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)


def _parsed(path: Path) -> dict[str, Any]:
    """Of a recording that has been opened. Keys keep their case, if the core's are standard."""
    data = _documents.read_bytes(path, _sigmf.MAX_METADATA)
    verbatim, tidy = json.loads(_documents.decode(data)), _documents.parse(data, "JSON")
    is_standard = verbatim.keys() == tidy.keys() and all(
        key in verbatim["global"] for key in tidy["global"] if key.startswith("core:")
    )
    return verbatim if is_standard else tidy


def _listed(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    entries = document.get(key)
    return [each for each in entries if isinstance(each, dict)] if isinstance(entries, list) else []


def _describe(path: Path, capture: str, format_name: str | None, rate: float) -> dict[str, Any]:
    """Metadata at `path` for the capture: its own if it has any, naming its samples if it can."""
    container, sample_format = _formats.of_file(capture, format_name)
    meta, data = _sigmf.pair(capture)
    if container == "sigmf" and meta.is_file() and not _sigmf.is_archive(capture):
        document = _parsed(meta)
        if _is_same(path, meta):
            return document
        data = meta.with_name(
            os.path.basename(str(document["global"].get("core:dataset", data.name)))
        )
    else:
        datatype = (sample_format if container == "raw" else None) or _formats.CF32
        table = {
            "core:datatype": datatype.sigmf_name,
            "core:sample_rate": rate,
            "core:version": "1.2.0",
        }
        document, data = {"global": table, "captures": [{"core:sample_start": 0}]}, Path(capture)
    twin = _sigmf.pair(path)[1]
    if twin.exists() and not _is_same(twin, data):
        raise ValueError(f"{path} belongs to another recording, {twin}: choose another name")
    table = document["global"]
    table.pop("core:dataset", None)
    is_bare = container in ("raw", "sigmf") and not _sigmf.is_archive(capture) and data.is_file()
    if not (is_bare and _is_same(data.parent, path.parent)):
        table["core:metadata_only"] = True
    elif not twin.exists():
        table["core:dataset"] = data.name
    return document


class Annotations:
    """Those that an earlier run made are replaced, and everything else in the metadata stays.

    Attributes:
        left_out: how many there was no room for.
    """

    def __init__(
        self, path: str, capture: str, format_name: str | None, rate: float, centre_hz: float | None
    ) -> None:
        self._path = Path(path)
        self._document = document = _describe(self._path, capture, format_name, rate)
        self._marks = [
            m for m in _listed(document, "annotations") if m.get("core:generator") != GENERATOR
        ]
        table, segments = document["global"], _listed(document, "captures")
        others = [each for each in _listed(table, "core:extensions") if each.get("name") != "otfs"]
        table["core:extensions"], document["annotations"] = [*others, _EXTENSION], self._marks
        if segments and centre_hz:
            segments[0].setdefault("core:frequency", centre_hz)
        centre = segments[0].get("core:frequency") if segments else 0
        offset = table.get("core:offset")
        self._centre = centre if isinstance(centre, (int, float)) else 0
        self._offset = offset if isinstance(offset, int) else 0
        self._size, self.left_out = len(self._text()), 0

    def add(
        self,
        start: int,
        count: int,
        band_hz: tuple[float, float],
        label: str,
        comment: str,
        facts: dict[str, Any],
    ) -> None:
        """`band_hz` counts from the recording's centre."""
        mark = {
            "core:sample_start": self._offset + max(start, 0),
            "core:sample_count": count + min(start, 0),
            "core:freq_lower_edge": self._centre + band_hz[0],
            "core:freq_upper_edge": self._centre + band_hz[1],
            "core:label": label,
            "core:comment": comment,
            "core:generator": GENERATOR,
            **{f"otfs:{name}": value for name, value in facts.items() if value is not None},
        }
        self._size += len(json.dumps(mark)) + 6
        if self._size > _ROOM:
            self.left_out += 1
        else:
            self._marks.append(mark)

    def _text(self) -> str:
        """With a line for each annotation, in the order that the standard asks."""

        def start(mark: dict[str, Any]) -> float:
            value = mark.get("core:sample_start")
            return value if isinstance(value, (int, float)) else 0

        head = {key: value for key, value in self._document.items() if key != "annotations"}
        lines = ",\n".join(f"    {json.dumps(mark)}" for mark in sorted(self._marks, key=start))
        return f'{json.dumps(head, indent=2)[:-2]},\n  "annotations": [\n{lines}\n  ]\n}}\n'

    def save(self) -> None:
        write_text(self._path, self._text())
