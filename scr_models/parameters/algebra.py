"""Arithmetic written once for `xp`, which is `pytensor.tensor` in a model and `numpy` on its draws."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import scipy.special
from pytensor.compile.mode import Mode
from pytensor.gradient import disconnected_grad
from pytensor.graph.rewriting.db import RewriteDatabaseQuery

from scr_models.errors import DataError
from scr_models.garbage import uncollected
from scr_models.likelihood.arrays import Array, Backend

type Values = Mapping[str, Array]

# For graphs that run a few times only, where compiling would take longer than running.
# PyTensor's FAST_COMPILE would still call a C compiler on a new machine, for its own loop.
UNCOMPILED = Mode("py", RewriteDatabaseQuery(include=["fast_compile", "py_only"]))
# For those that run once, where even simplifying them would.
AS_WRITTEN = UNCOMPILED.excluding(
    "ShapeOpt", "useless", "canonicalize", "stabilize", "BlasOpt", "specialize", "uncanonicalize"
)


def require_double_precision() -> None:
    if pytensor.config.floatX != "float64":
        raise DataError(
            f"PyTensor's floatX is {pytensor.config.floatX}, which is too coarse for these likelihoods. Set "
            "pytensor.config.floatX = 'float64', or take floatX out of your .pytensorrc, and build the model again."
        )


def logsumexp(x: Array, xp: Backend, axis: int | None = None) -> Array:
    # PyTensor's own would be compiled even in a graph that is not.
    top = disconnected_grad(x.max(axis=axis)) if xp is pt else x.max(axis=axis)
    return xp.log(xp.exp(x - (top if axis is None else xp.expand_dims(top, axis))).sum(axis=axis)) + top


def to_link(link: str, value: Array, xp: Backend = np) -> Array:
    if link == "logit":
        return xp.log(value) - xp.log1p(-value)
    if link == "arctanh":
        return xp.arctanh(value)
    return xp.log(value) if link == "log" else value


def from_link(link: str, value: Array, xp: Backend = np) -> Array:
    if link == "logit":
        return pt.sigmoid(value) if xp is pt else scipy.special.expit(value)
    if link == "arctanh":
        return xp.tanh(value)
    return xp.exp(value) if link == "log" else value


def link_slope(link: str, value: Array) -> Array:
    """How much a value changes for a unit on its link scale."""
    if link == "logit":
        return value * (1 - value)
    if link == "arctanh":
        return 1 - value**2
    return value if link == "log" else np.ones_like(value)


def distinct_rows(columns: Sequence[np.ndarray] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and each row's place among those."""
    place = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns if len(place) > 1 else ():
        codes, values = pd.factorize(column, use_na_sentinel=False)
        place = pd.factorize(place * len(values) + codes)[0]
    return np.unique(place, return_index=True)[1], place


@contextmanager
def untraced() -> Iterator[None]:
    """For making graphs quickly: PyTensor does not note where each variable was made, and no garbage is collected."""
    with pytensor.config.change_flags(traceback__limit=0), uncollected():
        yield
