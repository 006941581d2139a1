"""Writing a file so that a failure leaves what was there before."""

import csv
import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ._documents import PathLike


def check_writable(path: PathLike) -> None:
    """Raise ValueError now if `path` could not be written later."""
    target = Path(os.path.realpath(path))
    if target.is_dir() or os.fspath(path).endswith("/"):
        problem = "it is a folder"
    elif not target.parent.is_dir() and not os.path.exists(path):
        problem = f"the folder {target.parent} does not exist"
    elif not os.access(path if os.path.exists(path) else target.parent, os.W_OK):
        problem = "permission denied"
    else:
        return
    raise ValueError(f"cannot write {os.fspath(path)}: {problem}")


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside `path`, and move into place on success. Pipes and devices are written as is."""
    check_writable(path)
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(6)}.part")
    try:
        with open(draft, "xb") as file:
            yield file
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def spreadsheet_safe(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets a quote before it."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def write_csv(path: PathLike, rows: list[dict[str, Any]]) -> None:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(spreadsheet_safe, row.values()) for row in rows)
    write_text(path, text.getvalue())
