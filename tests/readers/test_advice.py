"""Advice that names an argument is taken from the message itself, followed, and gives the right answer."""

import ast
import inspect
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import grid_traps, mle, told

import scr_models as scr

TRAPS = grid_traps(3)
NAMES = TRAPS["trap"].tolist()
ROWS = pd.DataFrame({"individual": list("aabb"), "trap": [NAMES[k] for k in (0, 0, 4, 5)], "occasion": [1, 2, 1, 2]})
CAMERAS = TRAPS.assign(start="2024-03-01", end="2024-05-05")
PHOTOS = ROWS.drop(columns="occasion").assign(time="2024-03-02 10:00")
LINES = {"Sample.Label": [1, 2], "Effort": [1000, 3000], "distance": [4, 11]}
MARKED = scr.read_histories({"individual": ["a", "b"], "history": ["110", "011"]})
PAIRS = ["1100", "1010", "1011", "0011"] * 20
captures = partial(partial, scr.read_captures)


def total(data):
    return data.detections["count"].sum()


# The call, the argument that its message names, the value if only the user can know it, and what must then hold.
ADVICE = {
    "repeats": (captures(pd.concat([ROWS, ROWS]), TRAPS), "detector", None, lambda data: total(data) == 8),
    "counts above 1": (captures(ROWS.assign(count=2), TRAPS), "detector", None, lambda data: total(data) == 8),
    "two traps at once": (
        captures(ROWS.assign(occasion=[1, 2, 1, 1]), TRAPS, detector="multi"),
        "detector",
        None,
        lambda data: total(data) == 4,
    ),
    "trials": (captures(ROWS.iloc[:, :2], TRAPS), "occasions", 6, lambda data: data.effort["effort"].sum() == 54),
    "two IDs": (captures(ROWS.assign(animal=range(4)), TRAPS), "columns", None, lambda data: data.n == 2),
    "photos": (
        captures(ROWS.assign(photos=[3, 1, 1, 5]), TRAPS, detector="count"),
        "columns",
        None,
        lambda data: total(data) == 10,
    ),
    "no count": (
        captures(ROWS.assign(photos=[3, 1, 1, 5]), TRAPS, detector="count"),
        "columns",
        {"count": None},
        lambda data: total(data) == 4,
    ),
    "seasons": (
        captures(ROWS.assign(season=[1, 1, 2, 2]), TRAPS),
        "columns",
        None,
        lambda data: data.sessions == ["1", "2"],
    ),
    "days of effort": (
        captures(ROWS, TRAPS.assign(days_active=[2] * 8 + [1])),
        "columns",
        None,
        lambda data: data.effort["effort"].sum() == 17,
    ),
    "degrees": (
        captures(ROWS, TRAPS.assign(x=15 + TRAPS["x"] / 1e4, y=45 + TRAPS["y"] / 1e4)),
        "crs",
        None,
        lambda data: np.ptp(data.traps["y"]) == pytest.approx(2222, rel=0.01),
    ),
    "presence": (
        partial(scr.read_counts, {"trap": NAMES, "occasion": 1, "count": range(9)}, TRAPS, detector="presence"),
        "detector",
        None,
        lambda data: data.matrix.sum() == 36,
    ),
    "species": (
        partial(scr.read_records, PHOTOS.assign(species=["lynx"] * 2 + ["fox"] * 2), CAMERAS),
        "species",
        "lynx",
        lambda data: data.n == 1,
    ),
    "day first": (
        partial(scr.read_records, PHOTOS.assign(time="03/04/2024"), CAMERAS),
        "dayfirst",
        None,
        lambda data: set(data.captures["occasion"]) == {34},
    ),
    "unmarked": (
        partial(scr.read_records, PHOTOS.drop(columns="individual"), CAMERAS, marked=True),
        "marked",
        None,
        lambda data: data.matrix.sum() == 4,
    ),
    "metres": (
        partial(scr.read_distances, LINES, width=50),
        "effort_units",
        None,
        lambda data: data.covered_area == pytest.approx(0.4),
    ),
    "no effort": (
        partial(scr.read_distances, {"distance": [4, 11]}, width=50),
        "effort",
        4,
        lambda data: data.covered_area == pytest.approx(0.4),
    ),
    "two years": (
        partial(scr.read_distances, LINES | {"Sample.Label": 1, "Effort": 2, "year": [2020, 2021]}, width=50),
        "columns",
        None,
        lambda data: data.covered_area == pytest.approx(0.4),
    ),
    "bands": (
        partial(scr.read_distances, {"distance": [5, 15, 25] * 9}, width=30, effort=1),
        "bins",
        [0, 10, 20, 30],
        lambda data: data.detections["high"].sum() == 540,
    ),
    "states": (partial(scr.read_histories, ["A0B", "0BB"]), "states", ["A", "B"], lambda data: data.state.sum() == 3),
    "pairs": (partial(scr.read_histories, PAIRS), "layout", None, lambda data: len(data.recoveries.animals) == 60),
    "never caught": (
        partial(MARKED.with_recoveries, {"individual": ["z"], "session": [1]}),
        "unmarked",
        None,
        lambda data: data.recoveries.unmarked,
    ),
    "other collars": (
        partial(scr.read_captures(ROWS, TRAPS).with_telemetry, TRAPS[["x", "y"]].assign(individual="z")),
        "linked",
        None,
        lambda data: not data.telemetry.linked,
    ),
    "months": (
        partial(scr.cjs, scr.read_histories(PAIRS[:8], occasions={"occasion": range(1, 5), "month": [1, 2, 6, 7]})),
        "times",
        None,
        lambda model: (
            mle(model).loglik == pytest.approx(mle(scr.cjs(scr.read_histories(PAIRS[:8]), times=[1, 2, 6, 7])).loglik)
        ),
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", ADVICE)
def test_advice_can_be_followed(case):
    call, argument, value, is_right = ADVICE[case]
    with told() as messages:
        try:
            call()
        except scr.DataError as error:
            messages.append(str(error))
    given = re.findall(rf"\b{argument}=(\{{.*?\}}|'.*?'|True|False)?", " ".join(messages))
    assert given, messages
    with told():
        assert is_right(call(**{argument: ast.literal_eval(next(filter(None, given))) if value is None else value}))


def test_every_argument_that_a_message_names_is_one_that_users_can_pass():
    public = [getattr(scr, name) for name in scr.__all__]
    public += [member for one in public if inspect.isclass(one) for _, member in inspect.getmembers(one, callable)]
    functions = [one for one in public if inspect.isfunction(one) or inspect.ismethod(one)]
    arguments = {name for one in functions for name in inspect.signature(one).parameters}
    named = {
        (name, path.name)
        for path in Path(scr.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for name in re.findall(r"\b(?:[Pp]ass|[Uu]se|[Ll]eave|[Gg]ive) (\w+)=", node.value)
    }
    assert len(named) > 50
    assert {(name, file) for name, file in named if name not in arguments} == set()
