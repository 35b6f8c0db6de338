"""What a model's `y` is the probability of, so that only like is compared with like."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

from scr_models.errors import DataError, FitWarning, warn


class Observations(NamedTuple):
    kind: str
    n: int
    digest: str  # of the detections
    design: str = ""  # a digest of where and when they could have been made
    caveat: str = ""  # what may differ between models that compare, but seldom should
    given: str = ""  # those that the model does not fit, and that only an AIC scores


def digest(*content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()


def _difference(first: object, a: Observations, second: object, b: Observations) -> str:
    if a.kind != b.kind:
        return f"{first!r} is of {a.kind}, and {second!r} is of {b.kind}"
    if a.n != b.n:
        return f"{first!r} has {a.n} animals and {second!r} has {b.n}"
    if a.digest != b.digest:
        return "their animals or detections differ"
    if a.design != b.design:
        return "their traps, occasions or areas searched differ, and to find nothing there is an observation too"
    return ""


def require_same(named: Mapping[object, Observations]) -> None:
    (first, a), *others = named.items()
    for second, b in others:
        if why := _difference(first, a, second, b):
            raise DataError(
                f"These fits are to different observations, so their scores cannot be compared: {why}. "
                "Fit each model to the same data."
            )
        if a.caveat != b.caveat:
            warn(
                f"{first!r} has {a.caveat} and {second!r} has {b.caveat}. That is a fact of the survey, which "
                "a score should not choose.",
                FitWarning,
            )


def of_several(named: Mapping[str, Observations]) -> Observations:
    """Those of several populations together."""
    each = list(named.values())
    return Observations(
        kind="; ".join(f"{name}: {own.kind}" for name, own in named.items()),
        n=sum(own.n for own in each),
        digest=digest([own.digest for own in each]),
        design=digest([own.design for own in each]),
        given=next((own.given for own in each if own.given), ""),
    )
