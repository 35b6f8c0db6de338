"""A column that matters is used, or is refused by name, whatever its header."""

import numpy as np
import pandas as pd
import pytest
from helpers import grid_traps, told

import scr_models as scr

TRAPS = grid_traps(6)
SPACE = scr.StateSpace.from_buffer(TRAPS, 200, spacing=100)
STRANGE = ["qwx", "Zeile", "colonna B", "k7"]


def caught(seed, occasions=5, **options):
    truth = {"N": 70, "lam0": 0.9, "sigma": 70}
    data = scr.simulate_captures(
        TRAPS, SPACE, truth, occasions=occasions, detection="halfnormal_hazard", seed=seed, **options
    )
    return data.captures


def captures(seed):
    rows = pd.concat([caught(seed + k, detector="count").assign(session=2020 + k) for k in range(2)])
    is_last = rows["occasion"] == rows.groupby(["session", "individual"])["occasion"].transform("max")
    rows["removed"] = 1 * (is_last & (np.random.default_rng(seed).random(len(rows)) < 0.15))
    traps = pd.concat([TRAPS.assign(session=year) for year in (2020, 2021)])
    effort = traps[["trap", "session"]].merge(pd.DataFrame({"occasion": range(1, 6)}), how="cross").assign(effort=0.5)
    return scr.read_captures, {"captures": rows, "traps": traps, "effort": effort}, {"detector": "count"}


def one_array(seed):
    rows = pd.concat([caught(seed + k).assign(session=name) for k, name in enumerate("ab")])
    return scr.read_captures, {"captures": rows.iloc[:, :4], "traps": TRAPS}, {"occasions": 5}


def totals(seed):
    rows = caught(seed, detector="count").groupby(["individual", "trap"], as_index=False)["count"].sum()
    traps = TRAPS.assign(effort=np.random.default_rng(seed).choice([30, 22, 11], 36, p=[0.7, 0.2, 0.1]))
    return scr.read_captures, {"captures": rows, "traps": traps}, {"detector": "count"}


def flanks(seed):
    rows = caught(seed).iloc[:, 1:4]
    rows["flank"] = np.random.default_rng(seed).choice(["left", "right"], len(rows))
    return (
        scr.read_captures,
        {"captures": rows.assign(individual=rows["individual"] + rows["flank"]), "traps": TRAPS},
        {},
    )


def counts(seed):
    rows = TRAPS[["trap"]].merge(pd.DataFrame({"session": [1, 1, 2, 2], "occasion": [1, 2] * 2}), how="cross")
    rows["count"] = np.random.default_rng(seed).poisson(1, len(rows))
    return scr.read_counts, {"counts": rows, "traps": TRAPS}, {}


def _matrix(seed):
    matrix = 1 * (np.random.default_rng(seed).random((150, 5)) < 0.4)
    return matrix[matrix.any(axis=1)]


def frequencies(seed):
    histories = pd.Series(["".join(map(str, row)) for row in _matrix(seed)], name="history")
    return scr.read_histories, {"table": histories.value_counts().rename("frequency").reset_index()}, {}


def every_occasion(seed):
    animal, occasion = np.indices((matrix := _matrix(seed)).shape).reshape(2, -1)
    rows = pd.DataFrame({"individual": animal, "occasion": occasion + 1, "detected": matrix.ravel()})
    return scr.read_histories, {"table": rows}, {}


def states(seed):
    animal, occasion = np.nonzero(_matrix(seed))
    rows = pd.DataFrame({"individual": animal, "occasion": occasion + 1})
    rows["state"] = np.random.default_rng(seed).choice(["A", "B"], len(rows))
    return scr.read_histories, {"table": rows}, {"states": ["A", "B"]}


def distances(seed):
    rng = np.random.default_rng(seed)
    line = np.sort(rng.integers(12, size=120))
    rows = {"Region.Label": np.where(line < 5, "north", "south"), "Area": np.where(line < 5, 30, 70)}
    rows |= {"Sample.Label": line, "Effort": 2.0 + line % 3, "distance": rng.uniform(0, 50, 120).round(1)}
    rows["size"] = rng.geometric(0.4, 120)
    return scr.read_distances, {"table": pd.DataFrame(rows)}, {"width": 50, "area_units": "km2"}


def records(seed):
    rows = caught(seed)
    rows = rows[["individual", "trap"]].assign(time=[f"2024-03-0{day} 10:00" for day in rows["occasion"]])
    rows["individual"] = "F" + rows["individual"]
    return scr.read_records, {"records": rows, "deployments": TRAPS.assign(start="2024-03-01", end="2024-03-05")}, {}


def unmarked_records(seed):
    read, tables, _ = records(seed)
    rows = tables["records"].drop(columns="individual")
    rows["count"] = np.random.default_rng(seed).geometric(0.5, len(rows))
    return read, tables | {"records": rows}, {"marked": False}


def recoveries(seed):
    marked = scr.read_histories({"individual": range(9), "history": ["100"] * 9})
    fates = {"individual": range(9), "session": np.random.default_rng(seed).integers(1, 3, 9)}
    return marked.with_recoveries, {"table": pd.DataFrame(fates).assign(fate=["dead", "alive", "dead"] * 3)}, {}


def fixes(seed):
    data, rng = scr.read_captures(caught(seed), TRAPS), np.random.default_rng(seed)
    rows = pd.DataFrame({"individual": "z", "x": rng.normal(200, 70, 12), "y": rng.normal(200, 70, 12)})
    rows["time"] = [f"2024-03-{day:02} 10:00" for day in rng.permutation(12) + 1]
    return data.with_telemetry, {"fixes": rows}, {"linked": False, "thin": 2}


def searches(seed):
    rows = caught(seed).merge(TRAPS)[["individual", "occasion", "x", "y"]]
    plot = pd.DataFrame({"trap": "plot", "x": [-5, 505, 505, -5], "y": [-5, -5, 505, 505]})
    return (
        lambda detections, **options: scr.read_searches(detections, plot, **options),
        {"detections": rows},
        {
            "shape": "polygon",
            "occasions": 5,
        },
    )


def model_of(data):
    """All that a model with no formula takes from a survey."""
    parts = [vars(data).get(name) for name in ("matrix", "removed", "state", "detections", "strata")]
    parts += [layout.effort for layout in data.layouts] + [layout.xy for layout in data.layouts]
    parts += [data.sessions if data.layouts else None, data.animals.get("size")]
    parts += [vars(data)["transects"].iloc[:, :3]] if "transects" in vars(data) else []
    for name, inner in (("flanks", "side"), ("recoveries", "animals"), ("telemetry", "xy")):
        parts.append(getattr(vars(data).get(name), inner, None))
    return [np.asarray(part).tolist() for part in parts]


SURVEYS = [captures, one_array, totals, flanks, counts, frequencies, every_occasion, states, distances]
SURVEYS += [records, unmarked_records, recoveries, fixes, searches]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("survey", SURVEYS)
def test_each_column_under_a_strange_header_gives_the_same_model_or_is_named(survey, seed):
    (read, tables, options), header = survey(seed), STRANGE[seed]
    with told():
        right = model_of(read(**tables, **options))
    for name, table in tables.items():
        for column in table:
            try:
                with told():
                    data = read(**tables | {name: table.rename(columns={column: header})}, **options)
            except scr.DataError as error:
                assert header in str(error), (name, column)
            else:
                assert model_of(data) == right, (name, column)


@pytest.mark.parametrize("seed", range(10))
def test_covariates_under_strange_headers_stay_covariates(seed):
    rng, rows = np.random.default_rng(seed), caught(seed, detector="count").drop(columns=["session", "removed"])
    animal = pd.factorize(rows["individual"])[0]
    of_animals = {"qa": rng.geometric(0.5, 70), "qb": rng.integers(2, size=70), "qc": np.repeat(["f", "m"], 35)}
    of_rows = {"qd": rng.normal(size=len(rows)), "qe": rng.integers(2, size=len(rows)), "qf": range(len(rows))}
    of_rows |= {"qg": rows.groupby("individual").cumcount() + 1, "qh": rng.choice(["left", "right"], len(rows))}
    more = rows.assign(**{name: values[animal] for name, values in of_animals.items()}, **of_rows)
    for plain in (["qe"], ["count"]):
        ours, theirs = (table.drop(columns=plain, errors="ignore").drop_duplicates() for table in (more, rows))
        assert model_of(scr.read_captures(ours, TRAPS, detector="count")) == model_of(
            scr.read_captures(theirs, TRAPS, detector="count")
        )


@pytest.mark.parametrize(
    ("column", "header", "values"),
    [
        ("removed", "Fate", {0: "released", 1: "dead"}),
        ("removed", "removed", {0: "alive", 1: "died"}),
        ("count", "n", {}),
        ("session", "Year", {}),
    ],
)
def test_a_column_that_is_plain_by_its_header_and_values_is_used(column, header, values):
    read, tables, options = captures(1)
    rows = tables["captures"].replace({column: values} if values else {}).rename(columns={column: header})
    assert model_of(read(**tables | {"captures": rows}, **options)) == model_of(read(**tables, **options))


def test_ids_that_are_not_one_animal_each_are_refused():
    rows = caught(1).iloc[:, 1:4]
    with pytest.raises(scr.DataError, match="lists several animals"):
        scr.read_captures(rows.groupby(["trap", "occasion"], as_index=False).agg(" & ".join), TRAPS)
    assert (
        scr.read_captures(rows.assign(individual="RW/" + rows["individual"]), TRAPS).n == rows["individual"].nunique()
    )
    photos = flanks(1)[1]["captures"].sample(frac=1, random_state=1)
    photos["individual"] = photos.groupby("flank")["individual"].transform(lambda ids: pd.factorize(ids)[0] + 1)
    with pytest.raises(scr.DataError, match="numbered by itself"):
        scr.read_captures(photos, TRAPS)
    assert scr.read_captures(photos.assign(individual=rows["individual"]), TRAPS).n == rows["individual"].nunique()


def test_a_dead_animal_is_found_among_the_caught_with_or_without_its_zeros():
    marked = scr.read_histories({"individual": [9, 10], "history": ["100", "110"]})
    with pytest.warns(scr.DataWarning, match="'009' and '9'"):
        data = marked.with_recoveries({"individual": ["009", "077"], "session": [1, 2]}, unmarked=True)
    assert data.recoveries.animals["individual"].tolist() == ["9", "077"]


@pytest.mark.parametrize(("survey", "column", "header"), [(totals, "count", "n"), (every_occasion, "detected", "seen")])
def test_one_slip_does_not_hide_what_a_column_is(survey, column, header):
    read, tables, options = survey(1)
    name, table = next(iter(tables.items()))
    table = table.astype({column: str}).rename(columns={column: header})
    table.loc[3, header] = "about 1"
    with pytest.raises(scr.DataError, match=f"row 4: {header} is 'about 1'"):
        read(**tables | {name: table}, **options)
