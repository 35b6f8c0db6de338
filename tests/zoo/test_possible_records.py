"""Every kind of survey on a design so small that its possible records can be listed.

Their probabilities must sum to 1, and be the shares in which the simulator and the replicates give them.
"""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytest
from helpers import pointwise
from scipy import stats

import scr_models as scr
from scr_models.model.changes import specification_of

pytestmark = pytest.mark.filterwarnings("ignore::scr_models.DataWarning", "ignore::scr_models.FitWarning")
TRAPS = pd.DataFrame({"trap": ["A", "B"], "x": [0.0, 100.0], "y": 0.0})
SPACE = scr.StateSpace.from_points(70.0 * np.indices((4, 3)).reshape(2, -1).T - [50, 70])
BINS = [0, 25, 60, 100]
MANY = 6000


@dataclass(frozen=True)
class Design:
    records: list  # every one that an animal can have
    read: Any  # from records to a survey
    listed: Any  # and back
    build: Any
    simulate: Any
    truth: dict


def vectors(length, most=1):
    return [row for row in itertools.product(range(most + 1), repeat=length) if any(row)]


def histories(records):
    return scr.read_histories({"history": ["".join(map(str, row)) for row in records]})


def rows_of(data):
    return list(map(tuple, data.matrix))


def on_occasions(truth, build, **options):
    def simulate():
        return scr.simulate_histories({"N": MANY} | truth, occasions=3, seed=1, **options)

    return Design(vectors(3), histories, rows_of, build, simulate, truth)


def captures(records, detector):
    """Each record runs through the occasions at one trap, and then at the other."""
    counts = np.reshape(records, (len(records), 2, -1))
    animal, trap, occasion = np.nonzero(counts)
    rows = {"individual": animal, "trap": TRAPS["trap"].to_numpy()[trap], "occasion": occasion + 1}
    rows = pd.DataFrame(rows).iloc[np.repeat(np.arange(len(animal)), counts[counts > 0])]
    return scr.read_captures(rows, TRAPS, occasions=counts.shape[2], detector=detector)


def captured(data):
    counts = np.zeros((data.n, *data.layouts[0].effort.shape), dtype=int)
    rows = data.detections
    np.add.at(counts, (rows["animal"], rows["trap"], rows["occasion"]), rows["count"])
    return list(map(tuple, counts.reshape(data.n, -1)))


def at_traps(records, detector, truth, counts=None, **options):
    def simulate():
        occasions = len(records[0]) // 2
        return scr.simulate_captures(
            TRAPS, SPACE, {"N": MANY} | truth, occasions=occasions, detector=detector, seed=1, **options
        )

    build = partial(scr.scr_discrete, space=SPACE, counts=counts, **options)
    return Design(records, partial(captures, detector=detector), captured, build, simulate, truth)


def in_bins(truth, transect="line", observers=None, formula=None, **options):
    saw = [(1, 0), (0, 1), (1, 1)] if observers else [()]

    def read(records):
        rows = pd.DataFrame({"distance": [BINS[band] + 1 for band, *_ in records]})
        if observers:
            rows = rows.rename_axis("object").reset_index().merge(pd.DataFrame({"observer": [1, 2]}), how="cross")
            rows["detected"] = [seen for _, *both in records for seen in both]
        return scr.read_distances(rows, width=100, effort=5, bins=BINS, transect=transect, observers=observers)

    def listed(data):
        bands = np.searchsorted(BINS, data.distance) - 1
        return list(map(tuple, np.column_stack([bands, data.observers.saw] if observers else [bands])))

    def simulate():
        design = {"width": 100, "effort": [5], "bins": BINS, "transect": transect, "observers": observers}
        return scr.simulate_distances({"N": MANY} | truth, formula=formula, seed=1, **design, **options)

    records = [(band, *both) for band in range(3) for both in saw]
    build = partial(scr.distance_sampling, formula=formula, **options)
    return Design(records, read, listed, build, simulate, truth)


def through_sessions(factory, records, truth):
    def simulate():
        data = scr.simulate_open_histories({"N_super": MANY, "f": 0.4} | truth, sessions=4, seed=1)
        return histories([row for row in listed(data) if row in records])

    def listed(data):
        return list(map(tuple, data.matrix))

    return Design(records, histories, listed, factory, simulate, truth)


ONE_TRAP_AT_A_TIME = [row for row in vectors(4) if row[0] + row[2] < 2 and row[1] + row[3] < 2]
DESIGNS = {
    "time and behaviour": on_occasions(
        {"p": 0.3, "p_coef": [0.3, 0.8]}, partial(scr.m0, formula="p ~ T + b"), formula="p ~ T + b"
    ),
    "logit-normal": on_occasions({"p0": 0.3, "sigma_p": 1.2}, scr.mh),
    "beta": on_occasions({"p0": 0.3, "sigma_p": 1.2}, partial(scr.mh, mixture="beta"), mixture="beta"),
    "proximity": at_traps(vectors(4), "proximity", {"p0": 0.3, "p0_coef": [0.9], "sigma": 70}, formula="p0 ~ bk"),
    "multi": at_traps(ONE_TRAP_AT_A_TIME, "multi", {"lam0": 0.6, "sigma": 70}, detection="exponential_hazard"),
    "count": at_traps(vectors(2, 11), "count", {"lam0": 0.9, "sigma": 70}, "poisson"),
    "bursts": at_traps(vectors(2, 15), "count", {"lam0": 0.6, "sigma": 70, "dispersion": 3}, "negative_binomial"),
    "lines": in_bins({"sigma": 40, "shape": 2.5}, detection="hazard_rate"),
    "points": in_bins({"sigma": 40}, "point"),
    "two observers": in_bins(
        {"sigma": 50, "p0": 0.7, "p0_coef": [-0.02, 0.6]}, observers="independent", formula="p0 ~ distance + observer"
    ),
    "cjs": through_sessions(scr.cjs, [row for row in vectors(4) if row[0]], {"phi": 0.7, "p": 0.5}),
    "jolly_seber": through_sessions(scr.jolly_seber, vectors(4), {"phi": 0.7, "p": 0.5, "f": 0.4}),
}


@pytest.fixture(scope="module", params=DESIGNS)
def design(request):
    return DESIGNS[request.param]


@pytest.fixture(scope="module")
def model(design):
    """That of a survey with every record once. A fixed baseline is at covariates of 0, as a simulator's is."""
    return design.build(design.read(design.records), priors=design.truth)


@pytest.fixture(scope="module")
def chances(design, model):
    return pd.Series(
        np.exp(pointwise(model)[0]), pd.Index(design.listed(design.read(design.records)), tupleize_cols=False)
    )


def assert_in_those_shares(records, chances):
    seen = Counter(records)
    expected = len(records) * chances.to_numpy()
    observed = np.array([seen[record] for record in chances.index])
    assert observed.sum() == len(records) > 400
    groups = np.where(expected < 5, expected.argmax(), np.arange(len(expected)))  # rare records join the commonest
    observed, expected = (np.bincount(groups, one)[np.unique(groups)] for one in (observed, expected))
    assert stats.chisquare(observed, expected, sum_check=False).pvalue > 0.001


def test_the_probabilities_of_all_records_sum_to_one(design, chances):
    assert sorted(chances.index) == sorted(design.records)
    assert chances.sum() == pytest.approx(1, abs=1e-5)


def test_the_simulator_gives_each_record_as_often_as_the_likelihood_says(design, chances):
    assert_in_those_shares(design.listed(design.simulate()), chances)


def test_a_replicate_has_the_mean_that_the_likelihood_says(model, chances):
    spec = specification_of(model)
    engine, values, rng = spec.engines.lead, spec.guess(), np.random.default_rng(0)
    y = engine.observed["y"].value
    copies = np.concatenate([engine.redraw("y", spec.total(values), values, rng) for _ in range(3000 // len(y))])
    mean = chances.to_numpy() @ y
    spread = np.sqrt(chances.to_numpy() @ (y - mean) ** 2 / len(copies))
    assert np.all(np.abs(copies.mean(axis=0) - mean) <= 4 * spread + 1e-6)
