"""Change each column, table and argument of each factory: the model changes, or the user is told that it does not."""

import inspect
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import mle, told, uncompiled

import scr_models as scr
from benchmarks import analyses, nature
from benchmarks.analyses import Analysis
from benchmarks.nature import Life
from scr_models.model.changes import specification_of
from scr_models.model.facts import unused_covariates
from scr_models.model.notes import Refusal

ONE, TWO, OPEN = Life(30), Life(20, (2020, 2021)), Life(30, (2019, 2020, 2022), phi=0.7, f=0.3)
BY_EVERYTHING = ["lam0 ~ cover + rain", "sigma ~ sex"]
# Another value for each argument. A new argument fails `test_every_argument_matters` until it has one.
OTHERWISE = {
    "M": 777,
    "adjustments": [2],
    "buffer": 150,
    "cost": np.linspace(1, 2, len(nature.habitat())),
    "counts": "negative_binomial",
    "covariate": "sex",
    "covariates": {"mass": "lognormal"},
    "distances": np.random.default_rng(0).uniform(20, 300, (len(nature.habitat()), 25)),
    "distribution": "lognormal",
    "emigration": "markov",
    "given": "first_capture",
    "independence": "full",
    "linked": False,
    "marked": 40,
    "mixture": "beta",
    "movement": "independent",
    "multipliers": {"rate": 2},
    "recruitment": "entry",
    "series": "polynomial",
    "space": scr.StateSpace.from_points(nature.habitat()),
    "times": [0, 3, 4],
    "transients": True,
}
KEYS = {"session", "occasion"}  # they only say which row is which
NAMES = {"flank", "object", "Sample.Label"}  # to swap two of these throughout only renames them
OF_THE_READER = {"crs", "units", "columns"}  # point_process reads its own table


def surveys():
    """For each factory, analyses that between them give it every table and every column."""
    rng, rough = np.random.default_rng(4), {"removal": 0.15, "occasions": 3}
    season, seasons = nature.ringing(rng, ONE, **rough).tables, nature.ringing(rng, OPEN, p=0.4, **rough).tables
    trapped = nature.trapping(rng, TWO, detector="count", **rough)
    years, scats = nature.trapping(rng, OPEN, **rough).tables, nature.searching(rng, TWO).tables
    tracked, by_count = nature.collared(rng, trapped).tables, {"detector": "count"}
    once = {name: table for name, table in nature.trapping(rng, ONE, **rough).tables.items() if name != "sessions"}
    lines, flat = nature.transects(rng, each=5).tables, {"width": 100, "area_units": "km2"}
    of_sessions, of_cells = (
        {"formula": [*BY_EVERYTHING, "D ~ snow"]},
        {"formula": ["D ~ forest + snow", "lam0 ~ cover + rain"]},
    )
    yield from (Analysis(name, analyses.histories, season) for name in ("mt", "mb", "mh"))
    yield Analysis("m0", analyses.histories, season, {}, {"formula": "p ~ sex + rain"})
    yield Analysis("individual_covariate", analyses.histories, season, {}, {"covariate": "mass"})
    for name in ("cjs", "jolly_seber"):
        yield Analysis(name, analyses.histories, seasons, {}, {"formula": "phi ~ sex"})
        yield Analysis(name, analyses.captures, years, {}, {"formula": ["phi ~ snow", "p ~ rain"]})
    lives = nature.at_sites(rng, nature.found_dead(rng, nature.ringing(rng, OPEN, p=0.4, occasions=2), unmarked=True))
    yield Analysis(
        "jolly_seber", analyses.histories, lives.tables, {"states": ["east", "west"]}, {"formula": "phi ~ sex"}
    )
    yield Analysis("scr0", analyses.captures, scats, {}, {"buffer": 220})
    yield Analysis("scr_discrete", analyses.captures, once, {}, {"formula": "p0 ~ sex"})
    yield Analysis("scr_discrete", analyses.captures, tracked, by_count | {"thin": "48h"}, of_sessions)
    yield Analysis("scr_inhomogeneous", analyses.captures, once, {}, {"formula": "D ~ forest"})
    yield Analysis("scr_open", analyses.captures, years, {}, {"formula": ["phi ~ snow", "D ~ forest"]})
    yield Analysis("spatial_counts", analyses.counts, nature.counting(rng, TWO).tables, {}, of_cells)
    yield Analysis("mark_resight", analyses.resightings, nature.resighting(rng, TWO).tables, {}, of_cells)
    yield Analysis("distance_sampling", analyses.distances, lines, flat)
    yield Analysis("distance_sampling", analyses.distances, lines, flat, {"formula": ["sigma ~ wind", "D ~ forest"]})
    by_two, both = {"table": nature.seen_by_two(np.random.default_rng(1), lines["table"])}, {"observers": "independent"}
    yield Analysis(
        "distance_sampling", analyses.distances, by_two, flat | both, {"formula": "p0 ~ distance + observer"}
    )
    clear = nature.trapping(np.random.default_rng(1), ONE, detector="count", occasions=3)
    for uncertain in (nature.by_flank, nature.blurred):
        tables = uncertain(np.random.default_rng(1), clear).tables
        yield Analysis(
            "scr_discrete",
            analyses.captures,
            {name: one for name, one in tables.items() if name != "sessions"},
            by_count,
        )
    combined = nature.combining(rng, ONE).tables
    combined = {name: table for name, table in combined.items() if name != "sessions"}
    yield Analysis(
        "integrated",
        analyses.several,
        combined,
        {},
        {"formula": ["D ~ forest", "lam0_cameras ~ cover + rain", "lam0_nets ~ cover + rain", "sigma ~ sex"]},
    )
    yield Analysis("point_process", analyses.points, nature.mapping(rng, ONE).tables, {}, {"formula": "D ~ forest"})


def with_M(analysis):
    """The default M follows the data, and would carry an input into the likelihood that nothing else reads."""
    takes_M = "M" in inspect.signature(getattr(scr, analysis.factory)).parameters
    by_transect = "D ~ forest" in analysis.options.get("formula", ()) and analysis.read is analyses.distances
    return analysis._replace(options=analysis.options | ({"M": 500} if takes_M and not by_transect else {}))


SURVEYS = [with_M(analysis) for analysis in surveys()]
each_survey = pytest.mark.parametrize(
    "analysis", SURVEYS, ids=[f"{one.factory}-{one.read.__name__}" for one in SURVEYS]
)


class Built(NamedTuple):
    model: pm.Model
    warnings: list

    @classmethod
    def of(cls, analysis):
        """None if the analysis is refused."""
        try:
            with told() as warnings:
                model = analysis.model()
        except scr.DataError:
            return None
        return cls(model, warnings)

    def logp(self, point, with_priors):
        """At a point of another model; None where that has other parameters. Default priors follow the data."""
        model = self.model
        priors = set() if with_priors else {parameter.name for parameter in specification_of(model).all_parameters}
        terms = [variable for variable in model.basic_RVs + model.potentials if variable.name not in priors]
        with uncompiled():
            shapes = {name: np.shape(value) for name, value in model.initial_point(0).items()}
            alike = shapes == {name: np.shape(value) for name, value in point.items()}
            return model.compile_logp(terms)(point) if alike else None

    def says_unused(self, name):
        warned = any(re.search(rf"\b{re.escape(name)}\b", warning) for warning in self.warnings)
        return warned or name in unused_covariates(specification_of(self.model))


class Baseline:
    def __init__(self, analysis, with_priors=False):
        self.built, self.with_priors, rng = Built.of(analysis), with_priors, np.random.default_rng(0)
        with uncompiled():
            start = self.built.model.initial_point(0)
        self.point = {name: moved(value, rng) for name, value in start.items()}
        self.logp = self.built.logp(self.point, with_priors)
        assert np.isfinite(self.logp)

    def differs(self, other):
        return other.logp(self.point, self.with_priors) != pytest.approx(self.logp, abs=1e-7)

    def estimates_differ(self, other):
        """Areas, sizes and multipliers scale the totals, and rightly leave the likelihood as it is."""
        if any(refusal.call == "mle" for refusal in specification_of(other.model).notes(Refusal)):
            return False
        ours, theirs = (mle(one.model).table[["estimate", "se"]] for one in (self.built, other))
        return list(ours.index) != list(theirs.index) or not np.allclose(ours, theirs, rtol=1e-3, equal_nan=True)


def moved(value, rng):
    """Off the start, where every slope is 0."""
    return value + rng.normal(0, 0.02, np.shape(value)) if value.dtype == float else value


def changes(column):
    """Ways to alter a column, of which some keep it valid."""
    levels = column.dropna().unique()
    swapped = column.replace({levels[0]: levels[-1], levels[-1]: levels[0]})
    if column.name in NAMES:
        swapped = column.shift().bfill()
    if column.name == "object":
        return [swapped]
    if not pd.api.types.is_numeric_dtype(column):
        again = (
            [column.index == row for row in column.index[column.duplicated()][[0, -1]]]
            if column.duplicated().any()
            else [column.index == 0] * (column.name == "individual")  # two deaths may differ in nothing but their IDs
        )
        return [swapped, *(column.mask(row, level) for row in again for level in (levels[-1], "another"))]
    if set(levels) <= {0, 1}:
        return [0 * column, swapped]
    if (levels % 1 == 0).all() and column.name not in ("x", "y", "Area"):
        return [column.mask(column.index == 0, levels[-1]), swapped, column + 1, column.clip(upper=levels.max() - 1)]
    return [
        column + 0.05 * column.std() * np.sin(column) ** 2 * (column != 0),
        column + 40,
        column.max() + column.min() - column,
        swapped,
    ]


def altered(analysis, name, table):
    tables = {other: one for other, one in (analysis.tables | {name: table}).items() if one is not None}
    return Built.of(analysis._replace(tables=tables))


def is_ignored(baseline, name, others):
    """Whether some alteration was taken, and none changed anything or drew a word about it."""
    taken = []
    for other in filter(None, others):
        if baseline.differs(other):
            assert name not in unused_covariates(specification_of(other.model)), f"{name} is used, but said not to be"
            return False
        if other.says_unused(name):
            return False
        taken.append(other)
    return bool(taken) and not any(map(baseline.estimates_differ, taken))


def test_every_factory_is_held():
    assert {analysis.factory for analysis in SURVEYS} == set(analyses.factories())


@pytest.mark.thorough
@each_survey
def test_every_column_and_table_matters(analysis):
    baseline, ignored = Baseline(analysis), []
    given = analysis.surveys()
    has_places = getattr(specification_of(baseline.built.model).data, "has_places", True)  # the report says so
    for name, table in analysis.tables.items():
        if (name == "habitat" and "space" not in given) or (name == "traps" and not has_places):
            continue
        table = table.reset_index(drop=True)
        values = set(table) - KEYS
        if values and name in ("occasions", "sessions") and all(map(baseline.built.says_unused, values)):
            continue
        for column in table.columns.difference([] if has_places else ["trap"]):
            others = (
                altered(analysis, name, table.assign(**{column: new}))
                for new in changes(table[column])
                if not new.equals(table[column])
            )
            ignored += [f"{name}: {column}"] * is_ignored(baseline, column, others)
    assert not ignored


def alternatives(analysis):
    spec = specification_of(Built.of(analysis).model)
    first = spec.parameters[0].name if spec.parameters else "psi"
    baseline = next((spec.predictors[name] for name in ("p", "p0", "lam0") if name in spec.predictors), None)
    hazard = "_hazard" * (baseline is not None and baseline.name == "lam0")
    formula = (
        "D ~ x"
        if spec.states.spaces and analysis.factory != "scr0"
        else "sigma ~ size"
        if baseline is None
        else f"{baseline.name} ~ T"
    )
    return OTHERWISE | {
        "priors": {first: pm.Uniform.dist(0.001, 0.999)},
        "detection": f"exponential{hazard}",
        "formula": formula,
    }


@pytest.mark.thorough
@each_survey
def test_every_argument_matters(analysis):
    baseline, values = Baseline(analysis, with_priors=True), alternatives(analysis)
    names = set(inspect.signature(getattr(scr, analysis.factory)).parameters) - set(analysis.surveys()) - OF_THE_READER
    others = {name: Built.of(analysis._replace(options=analysis.options | {name: values[name]})) for name in names}
    ignored = {name for name, other in others.items() if is_ignored(baseline, name, [other])}
    if "space" in ignored:  # it gives the maps their cells, and rightly leaves the likelihood as it is
        assert specification_of(others["space"].model).population.extent.landscape is not None
    assert not ignored - {"space"}


@pytest.mark.thorough
def test_an_input_that_is_dropped_is_noticed():
    """The trial itself, on a reader that loses the effort."""

    def careless(tables, reading):
        return analyses.captures({name: table for name, table in tables.items() if name != "effort"}, reading)

    analysis = next(one for one in SURVEYS if one.factory == "scr_inhomogeneous")._replace(read=careless)
    with pytest.raises(AssertionError, match="effort: "):
        test_every_column_and_table_matters(analysis)
