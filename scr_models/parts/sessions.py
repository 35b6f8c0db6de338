"""Histories of several closed sessions: each animal is of one session, and is 0 on the others' occasions."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.data.layout import ONE_SESSION
from scr_models.errors import listing, warn
from scr_models.formulas.cells import session_covariates
from scr_models.readers.histories import read_histories
from scr_models.tables.labels import as_label


def _joined(parts: dict[str, Histories], whole: Histories | Captures) -> Histories:
    animals = pd.concat([part.animals.assign(session=name) for name, part in parts.items()], ignore_index=True)
    occasions = pd.concat([part.occasions.assign(session=name) for name, part in parts.items()], ignore_index=True)
    matrix = block_diag(*(part.matrix for part in parts.values())).astype(int)
    removed = np.concatenate([part.removed for part in parts.values()]).astype(bool)
    return Histories(animals, matrix, removed, occasions, whole.problems, reading=whole.reading)


def _of_captures(data: Captures) -> Histories:
    covariates = session_covariates(data)
    parts = {}
    for number, name in enumerate(data.sessions):
        part = read_histories(data.session(name))
        theirs = {column: values[number] for column, values in covariates.items() if column not in data.animals}
        parts[name] = Histories(part.animals, part.matrix, part.removed, part.occasions.assign(**theirs))
    return _joined(parts, data)


def _of_robust_design(data: Histories, column: str) -> Histories:
    names = data.occasions[column].ffill().bfill().map(as_label)
    last = data.matrix.shape[1] - 1 - data.matrix[:, ::-1].argmax(axis=1)
    parts = {}
    for name in dict.fromkeys(names[data.occasions["effort"] > 0]):
        days = (names == name).to_numpy()
        caught = data.matrix[:, days].any(axis=1)
        occasions = data.occasions[days].drop(columns=[column, "occasion"], errors="ignore")
        parts[name] = Histories(
            data.animals[caught], data.matrix[np.ix_(caught, days)], (data.removed & days[last])[caught], occasions
        )
    if "occasion" not in data.occasions:  # they came from a table of occasions, and not from rows of sessions
        warn(
            f"The table of occasions has the sessions {listing(parts)}, and each is fitted as a closed population "
            f"with its own N. If the same animals were there throughout, give the column {column} another name."
        )
    return _joined(parts, data)


def closed_histories(data: Histories | Captures) -> Histories:
    """The survey as histories, with any sessions in a column of the animals and of the occasions."""
    if isinstance(data, Captures):
        return _of_captures(data) if len(data.sessions) > 1 else read_histories(data)
    column = data.session_column
    if column == "session" and set(data.animals["session"]) - {ONE_SESSION}:  # they are apart already
        return data
    if column is None or data.occasions[column].is_unique:
        return data
    return _of_robust_design(data, column)
