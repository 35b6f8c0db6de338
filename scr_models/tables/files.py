"""Writing files that are never left half done, and whose text stays text."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from scr_models.errors import DataError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` once the block has ended well."""
    path = path.expanduser().resolve()
    if path.is_dir() or not path.parent.is_dir():
        raise DataError(
            f"Cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}. "
            "Choose another path."
        )
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _inert(value: object) -> object:
    # A spreadsheet would run a cell that starts like a formula.
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table for a spreadsheet, which needs the byte-order mark to read it as UTF-8."""
    with replacing(path) as partial:
        table.map(_inert).rename(index=_inert, columns=_inert).to_csv(partial, encoding="utf-8-sig")
