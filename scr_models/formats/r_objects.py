"""What the objects of secr, openCR and oSCR have in common: arrays of detections, as tables."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.layout import ONE_SESSION
from scr_models.errors import DataError, warn
from scr_models.tables.labels import as_label
from scr_models.tables.read import read_table
from scr_models.tables.rfiles import RValue
from scr_models.tables.roles import KNOWN, ROLES, key
from scr_models.tables.table import Table


class RTables(NamedTuple):
    captures: pd.DataFrame
    traps: pd.DataFrame
    effort: pd.DataFrame


@contextmanager
def whole_object(name: str) -> Iterator[None]:
    """R lets anything be given any class."""
    try:
        yield
    except DataError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{name} is not whole ({error!r}). Check it in R, or export its tables with write.csv."
        ) from None


def covariates_of(frame: RValue | None) -> pd.DataFrame:
    """A column that is named as a role is only a covariate here."""
    table = pd.DataFrame() if frame is None or not frame.value else frame.frame()
    return table.rename(
        columns=lambda name: f"{name}_covariate" if key(name) in KNOWN - {"size", "area", "flank"} else name
    )


def sessions_of(value: RValue) -> dict[str, RValue]:
    if value.is_a("data.frame") or not isinstance(value.value, list):
        stated = value.attributes.get("session")
        return {as_label(stated.value[0]) if stated else ONE_SESSION: value}
    return value.parts()


def animal_names(array: RValue) -> np.ndarray:
    names = array.attributes["dimnames"].value[0].value if "dimnames" in array.attributes else None
    return np.arange(1, array.array().shape[0] + 1) if names is None else names


def tables_of(
    counts: np.ndarray,
    animals: pd.DataFrame,
    traps: pd.DataFrame,
    usage: np.ndarray | None,
    collared: Collection[str] = (),
) -> RTables:
    """`counts` is (animal, occasion, trap). A negative one is a death."""
    if unseen := int(np.sum(~counts.any(axis=(1, 2)) & ~animals["individual"].isin(collared))):
        warn(
            f"{unseen} of its {len(counts)} animals were never detected, and are left out. "
            "If they had marks, count them in marked=."
        )
    occasion, animal, trap = np.nonzero(counts.transpose(1, 0, 2))
    number, names = counts[animal, occasion, trap], traps["trap"].to_numpy()
    captures = animals.iloc[animal].assign(
        trap=names[trap], occasion=occasion + 1, count=np.abs(number), removed=number < 0
    )
    usage = np.ones((len(traps), counts.shape[1])) if usage is None else usage.reshape(len(traps), -1)
    trap, occasion = np.indices(usage.shape).reshape(2, -1)
    return RTables(
        captures, traps, pd.DataFrame({"trap": names[trap], "occasion": occasion + 1, "effort": usage.ravel()})
    )


def in_sessions(sessions: dict[str, RTables]) -> RTables:
    each = ([table.assign(session=name) for table in tables] for name, tables in sessions.items())
    return RTables(*(pd.concat(parts, ignore_index=True) for parts in zip(*each, strict=True)))


def as_read(tables: RTables, name: str, sessions: list[str]) -> list[Table]:
    """Each column has its place, so that a covariate named V1 is only that, and the sessions have their order."""
    parts = []
    for part, frame in tables._asdict().items():
        frame = frame.assign(session=pd.Categorical(frame["session"], sessions, ordered=True))
        roles = {role: role for role in frame if role in ROLES and role not in ("size", "area", "flank")}
        parts.append(replace(read_table(frame), name=f"{name}'s {part}", roles=roles, by_position=True))
    return parts
