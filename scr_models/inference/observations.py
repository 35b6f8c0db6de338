"""What a model's `y` is the probability of, so that only like is compared with like."""

import hashlib
from typing import Any, NamedTuple

import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.errors import DataError
from scr_models.models.description import Description


class Observations(NamedTuple):
    kind: str
    n: int
    digest: str


def observations_of(description: Description) -> Observations:
    data = description.data
    content: Any
    if isinstance(data, Captures):
        kind = "captures at traps, " + ("summed over occasions" if data.totals else "by occasion")
        rows = data.captures.filter(["session", "individual", "trap", "occasion", "count"]).to_numpy().tolist()
        content = sorted(rows), [layout.effort.shape[1] for layout in data.layouts]
    elif isinstance(data, Histories):
        kind, content = "capture histories without locations", (list(data.animals["individual"]), data.matrix.tolist())
    elif isinstance(data, Distances):
        kind = f"{'binned' if len(data.bins) else 'exact'} distances from {data.left:g} to {data.width:g} {data.units}"
        content = data.detections[["low", "high"]].to_numpy().tolist()
    else:
        kind, content = "points", pd.DataFrame(data.xy).round(6).to_numpy().tolist()
    return Observations(kind, data.n, hashlib.sha256(repr(content).encode()).hexdigest())


def require_same(named: dict[Any, Observations]) -> None:
    (first, a), *others = named.items()
    for name, b in others:
        if a != b:
            why = (
                f"{first!r} has {a.n} animals and {name!r} has {b.n}"
                if a.n != b.n
                else "their animals or detections differ"
            )
            why = why if a.kind == b.kind else f"{first!r} is of {a.kind}, and {name!r} is of {b.kind}"
            raise DataError(
                f"These fits are to different observations, so their scores cannot be compared: {why}. "
                "Fit each model to the same data."
            )
