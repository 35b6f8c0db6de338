"""Each part of an open model, and combinations of them, against a sum over every life."""

import warnings

import numpy as np
import pandas as pd
import pytest
from every_life import CELLS, FIRST_STATES, HABITAT, MOVES, TRAPS, Lives, Record
from helpers import pointwise

import scr_models as scr
from scr_models.model.changes import specification_of

SPACE = scr.StateSpace.from_points({"x": CELLS[:, 0], "y": CELLS[:, 1], "z": HABITAT})
TRUTH = {"psi": 0.5, "p": 0.4, "sigma": 80, "phi": 0.6, "f": 0.3, "D_coef": [0.4]}
TRUTH |= dict.fromkeys(["lam0", "lam0_a", "lam0_b"], 0.9) | dict.fromkeys(["entry_state", "first_state"], FIRST_STATES)
TRUTH |= {"transition": MOVES}

# Each part: what it is to the sum, its options of the factory, its formulas, and its parameters.
PARTS = {
    "states": (
        {"n_states": 2, "survival": lambda state, *_: 0.8 * state, "detection": lambda state, *_: -0.5 * state},
        {},
        ["phi ~ state", "{p} ~ state"],
        {"phi_coef": [0.8]} | {f"{name}_coef": [-0.5] for name in ("p", "lam0", "lam0_a", "lam0_b")},
    ),
    "unknown states": (
        {"classified": (0.5, 1 / (1 + np.exp(-1)))},
        {},
        ["p_classified ~ state"],
        {"p_classified": 0.5, "p_classified_coef": [1.0]},
    ),
    "emigration": ({"leave": 0.2, "stay_away": 0.5}, {"emigration": "markov"}, [], {"leave": 0.2, "stay_away": 0.5}),
    "given": ({"is_conditional": True}, {"given": "first_capture"}, [], {}),
    "transients": ({"transient": 0.3}, {"transients": True}, [], {"transient": 0.3}),
    "ages": (
        {"survival": lambda _, session, first: 0.7 * (session > first)},
        {},
        ["phi ~ I(age > 0)"],
        {"phi_coef": [0.7]},
    ),
    "cohorts": ({"survival": lambda _, session, first: 0.7 * first}, {}, ["phi ~ cohort"], {"phi_coef": [0.7]}),
    "fates": ({}, {}, [], {}),
    "recoveries": ({"recovery": 0.4}, {}, [], {"recovery": 0.4}),
    "entries": ({"entry": 0.45}, {"recruitment": "entry"}, [], {"entry": 0.45}),
    "density": (
        {"phi_density": -1.5, "f_density": -2.0},
        {},
        ["phi ~ density", "f ~ density"],
        {"phi_density": -1.5, "f_density": -2.0},
    ),
    "moves": ({"dispersal": 90}, {"movement": "normal"}, [], {"dispersal": 90}),
    "two surveys": ({"surveys": "ab"}, {}, [], {}),
}
ANYWHERE = [
    ["states"],
    ["states", "unknown states"],
    ["states", "unknown states", "given"],
    ["emigration"],
    ["fates"],
    ["fates", "given"],
    ["entries"],
    ["density"],
    ["given", "ages", "transients"],
    ["given", "cohorts"],
    ["states", "unknown states", "emigration", "fates", "recoveries", "entries"],
]
IN_SPACE = [
    ["given"],
    ["two surveys"],
    ["two surveys", "states", "unknown states", "moves"],
    ["two surveys", "given", "transients", "emigration", "fates"],
    ["density", "emigration", "moves", "recoveries"],
    ["given", "states", "moves", "recoveries", "fates"],
]


def some_records(parts, surveys):
    rng = np.random.default_rng(len(parts))
    records = []
    for sessions in [(0,), (0, 1), (0, 2), (1,), (1, 2), (2,), (0, 1, 2), (0,)]:
        caught = {k: {name: rng.integers(2) for name in rng.choice(list(surveys), 2)} for k in sessions}
        states = [0, 1, None] if "unknown states" in parts else [0, 1]
        records.append(Record(caught, {k: states[(k + len(records)) % len(states)] for k in sessions}))
    if "fates" in parts:
        records[0].survived = {0: 1, 1: 0}
        records[2].survived = {0: 1, 1: 1, 2: 0}
        records[4].survived = {2: 1}
    if "recoveries" in parts:
        records[1].found = records[7].found = 1
    return records


def as_survey(records, name, parts, has_places):
    rows = [
        (number, k + 1, caught[name], {0: "A", 1: "B", None: "U"}[record.states[k]])
        for number, record in enumerate(records)
        for k, caught in record.caught.items()
        if name in caught
    ]
    rows = pd.DataFrame(rows, columns=["individual", "session", "trap", "state"]).assign(occasion=1)
    options = {"states": ["A", "B"]} if "states" in parts else {}
    options |= {"unknown_state": "U"} if "unknown states" in parts else {}
    rows = rows if options else rows.drop(columns="state")
    traps = {"trap": [0, 1], "x": TRAPS[name][:, 0], "y": TRAPS[name][:, 1]}
    data = scr.read_captures(rows, traps, occasions=1, detector="count" if has_places else "proximity", **options)
    fates = [(number, k + 1, fate) for number, record in enumerate(records) for k, fate in record.survived.items()]
    if fates and name == "a":
        data = data.with_fates(pd.DataFrame(fates, columns=["individual", "session", "survived"]))
    found = [(number, record.found + 1) for number, record in enumerate(records) if record.found is not None]
    if found and name == "a":
        data = data.with_recoveries(pd.DataFrame(found, columns=["individual", "session"]))
    return data


@pytest.mark.parametrize(
    ("parts", "has_places"),
    [*((parts, False) for parts in ANYWHERE), *((parts, True) for parts in ANYWHERE + IN_SPACE)],
    ids=lambda value: "+".join(value) if isinstance(value, list) else ("without places", "in space")[value],
)
def test_the_likelihood_equals_a_sum_over_every_life(parts, has_places):
    nature, options, values = {"surveys": "a" * has_places}, {}, dict(TRUTH)
    formulas = ["D ~ z"] * has_places
    for of_nature, of_factory, texts, parameters in map(PARTS.get, parts):
        nature |= of_nature
        options |= of_factory
        formulas += [text.format(p="lam0" if has_places else "p") for text in texts]
        values |= parameters
    lives = Lives(**nature)
    records = some_records(parts, lives.surveys or "a")
    with warnings.catch_warnings(action="ignore"):  # of so small a survey
        surveys = {name: as_survey(records, name, parts, has_places) for name in lives.surveys or "a"}
        if has_places:
            data = surveys if len(surveys) > 1 else surveys["a"]
            model = scr.scr_open(data, SPACE, formula=formulas, **{"movement": "static"} | options)
        else:
            model = (scr.cjs if options.pop("given", None) else scr.jolly_seber)(
                surveys["a"], formula=formulas, **options
            )
    spec = specification_of(model)
    assert {parameter.name for parameter in spec.parameters} <= set(values)
    histories, _, log_p_star = pointwise(model, **values)
    expected, expected_p_star = lives.log_likelihood(records)
    np.testing.assert_allclose(histories, expected, atol=1e-6)
    assert log_p_star == pytest.approx(expected_p_star, abs=1e-7)
    if not lives.is_conditional:
        entrants, sizes = lives.numbers
        values = spec.guess() | {name: np.asarray(value) for name, value in values.items()}
        np.testing.assert_allclose(spec.derived(values, np)["E_N"].value, spec.total(values) * sizes / entrants.sum())
