"""Write a survey as secr's text files."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.layout import Layout
from scr_models.errors import DataError, expect
from scr_models.formats.secr_files import AMOUNTS, secr_order
from scr_models.progress import shows_progress
from scr_models.space.statespace import StateSpace
from scr_models.tables.files import replacing
from scr_models.tables.labels import as_label


def _word(value: object) -> str:
    text = "NA" if pd.isna(value) else as_label(value)
    if re.search(r"[\s#/\"',;]|^[=+@]|^-\D", text) or text == "NONE":
        raise DataError(
            f"secr's text files cannot hold the name {text!r}. Rename it, with letters, digits, _ and . alone."
        )
    return text


def _line(values: Iterable[object]) -> str:
    return " ".join(map(_word, values))


def _trap_lines(layout: Layout, metres: float) -> list[str]:
    covariates = layout.traps.iloc[:, 3:]
    header = f"# Detector x y {'effort' if layout.effort.shape[1] == 1 else 'usage'}"
    places = zip(layout.traps["trap"], layout.xy * metres, layout.effort, strict=True)
    lines = [header, *(_line([name, *xy, *effort]) for name, xy, effort in places)]
    if len(covariates.columns):
        rows = [covariates.columns, *covariates.itertuples(index=False)]
        lines = [f"{line} / {_line(row)}" for line, row in zip(lines, rows, strict=True)]
    return [f"# {AMOUNTS}", *lines]


def _capture_lines(data: Captures, trap_files: list[Path]) -> list[str]:
    captures, names = data.captures, list(data.animals.columns[2:])
    occasion = 1 if data.totals else captures["occasion"] * (1 - 2 * captures["removed"])
    rows = captures.assign(occasion=occasion)[["session", "individual", "occasion", "trap", *names]]
    rows = rows.loc[captures.index.repeat(captures["count"])]
    binomial = data.totals and data.detector == "proximity"
    listed = ", ".join(f'"{path.name}"' for path in trap_files)
    call = (
        f'# read.capthist("captures.txt", c({listed}), fmt = "trapID", '
        f'detector = "{"count" if binomial else data.detector}", {AMOUNTS})'
    )
    call += "; fit with binomN = 1" if binomial else ""
    quiet = [layout for layout in data.layouts if layout.session not in set(captures["session"])]
    blanks = [f"{_word(layout.session)} NONE {layout.effort.shape[1]} 0{' NA' * len(names)}" for layout in quiet]
    header = "# " + _line(["Session", "ID", "Occasion", "Detector", *names])
    return [call, header, *map(_line, rows.itertuples(index=False)), *blanks]


@shows_progress
def write_secr(data: Captures, folder: str | os.PathLike[str], *, space: StateSpace | None = None) -> dict[str, Any]:
    """Write a survey as secr's text files, in metres, to cross-check a result.

    The first line of the captures gives the R call. Covariates that vary by occasion have no place in these
    files. secr reports density per hectare.

    Args:
        data: The captures.
        folder: Where to write the files.
        space: A state-space, to write as a mask.

    Returns:
        The paths of `"captures"`, `"traps"` (a dict by session if there are several) and, given a space, `"mask"`.

    Examples:
        >>> scr.write_secr(data, scratch)["captures"].name
        'captures.txt'
    """
    if isinstance(data, Captures) and (data.layouts[0].searched or data.telemetry or data.flanks or data.unidentified):
        raise DataError(
            "write_secr writes captures at point traps, so it would lose the searched shapes or the fixes, and "
            "any flanks or unidentified detections. Write a survey without them."
        )
    expect("The data", data, Captures, "read_captures or another reader of captures")
    folder, metres, several = Path(folder), data.plane.metres, len(data.layouts) > 1
    traps = {name: folder / (f"traps_{k}.txt" if several else "traps.txt") for k, name in enumerate(data.sessions, 1)}
    files: dict[str, Any] = {"captures": folder / "captures.txt", "traps": traps if several else folder / "traps.txt"}
    contents = {traps[layout.session]: _trap_lines(layout, metres) for layout in data.layouts}
    contents[files["captures"]] = _capture_lines(data, [traps[session] for session in secr_order(data.sessions)])
    if space is not None:
        space, files["mask"] = space.in_plane(data.plane), folder / "mask.txt"
        cells = pd.concat([pd.DataFrame(space.xy * metres, columns=["x", "y"]), space.covariates], axis=1)
        contents[files["mask"]] = [_line(cells.columns), *map(_line, cells.itertuples(index=False))]
    folder.mkdir(parents=True, exist_ok=True)
    for path, lines in contents.items():
        with replacing(path) as partial:
            partial.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return files
