"""Program MARK's input files, for closed populations."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from scr_models.data.histories import Histories, read_histories
from scr_models.data.table import from_rows
from scr_models.data.text import Rows, existing, read_text
from scr_models.errors import DataError

COMMENT = re.compile(r"/\*(.*?)\*/", re.DOTALL)


def _records(text: str, name: str) -> tuple[Rows, list[str]]:
    """The records, which end in a semicolon, and the comment that stands before each on its line."""
    lines, bare = text.split("\n"), COMMENT.sub(lambda match: " " + "\n" * match[0].count("\n"), text)
    rows, labels, line, start = [], [], 1, 0
    for match in re.finditer(r"[^;\s][^;]*(;|\Z)", bare):
        line, start = line + bare.count("\n", start, match.start()), match.start()
        if not match[1] or "/*" in match[0]:
            raise DataError(f"{name}, row {line}: a record lacks its closing semicolon, or a comment its */. Add it.")
        rows.append((line, match[0].rstrip(";").split()))
        label = COMMENT.match(lines[line - 1].strip())
        labels.append(label[1].strip() if label else "")
    if not rows:
        raise DataError(f"{name} has no records. Each is a history, a frequency and a semicolon: 0101 1;")
    return rows, labels


def read_mark(path: Any, *, groups: Sequence[str] | None = None, covariates: Sequence[str] | None = None) -> Histories:
    """Read a MARK `.inp` file. A negative frequency means removed at the last capture.

    Args:
        path: Records of a history, a frequency for each group, then covariates.
        groups: The groups' names, which become the covariate `group`. The file does not say which columns are
            frequencies, so with more than one column, give these or `covariates`.
        covariates: The covariates' names.

    Examples:
        >>> _ = (scratch / "voles.inp").write_text("/* a */ 0101 2 0; /* b */ 1100 0 1;")
        >>> scr.read_mark(scratch / "voles.inp", groups=["female", "male"]).n
        3
    """
    path = existing(path)
    rows, labels = _records(read_text(path), path.name)
    extra = int(np.median([len(cells) for _, cells in rows])) - 1
    if extra > 1 and groups is None and covariates is None:
        raise DataError(
            f"{path.name} has {extra} columns after each history, which may be groups or covariates. "
            "Name them with groups= and covariates=."
        )
    n_groups = len(groups) if groups else max(extra - len(covariates or ()), 1)
    names = list(covariates) if covariates is not None else [f"covariate{k + 1}" for k in range(extra - n_groups)]
    table = from_rows(rows, ["history", *(f"frequency {k + 1}" for k in range(n_groups)), *names], path.name, " ")
    frequency = np.column_stack([table.integers(f"frequency {k + 1}", least=None) for k in range(n_groups)])
    row, group = np.nonzero(frequency)
    own = {"frequency": np.abs(frequency[row, group]), "removed": frequency[row, group] < 0}
    if all(labels) and len(set(labels)) == len(labels) == len(row) == len(set(row)):
        own["individual"] = np.array(labels, dtype=object)
    if n_groups > 1:
        own["group"] = np.array(groups or [f"group {k + 1}" for k in range(n_groups)], dtype=object)[group]
    table.frame, table.used = table.frame[["history", *names]].iloc[row].assign(**own), set()
    return read_histories(table)
