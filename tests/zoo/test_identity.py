"""Flanks, unidentified detections, natural marks and bursts."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import HAZARD, SPACE, TRAPS, distances
from helpers import fit, pointwise, told, topics, uncompiled
from scipy.special import gammaln, logsumexp
from scipy.stats import binom, nbinom, poisson

import scr_models as scr
from scr_models.model.changes import specification_of

CAMERAS = pd.DataFrame({"trap": ["A", "B", "C"], "x": [30, 150, 90], "y": [50, 40, 160]})
CELLS = scr.StateSpace.from_points({"x": [50, 150, 50, 150], "y": [50, 50, 150, 150]})
M, PSI, SIGMA, LAM0, OCCASIONS = 7, 0.5, 70, 0.5, 2
FIXED = {"psi": PSI, "sigma": SIGMA, "lam0": LAM0}
# Each cell's expected photographs at each camera, over the survey.
VISITS = OCCASIONS * LAM0 * np.exp(-((CELLS.xy[:, None] - CAMERAS[["x", "y"]].to_numpy()) ** 2).sum(2) / (2 * SIGMA**2))
PHOTOS = {"L1": [2, 0, 0], "L2": [0, 1, 1], "R1": [1, 0, 0], "R2": [0, 0, 1], "R3": [0, 1, 0]}


def rows_of(photos):
    rows = [(name, trap, 1, n) for name, row in photos.items() for trap, n in zip("ABC", row, strict=True) if n]
    return pd.DataFrame(rows, columns=["individual", "trap", "occasion", "count"])


def read(rows):
    return scr.read_captures(rows, CAMERAS, occasions=OCCASIONS, detector="count")


def flanks(rows=None):
    rows = rows_of(PHOTOS) if rows is None else rows
    return rows.assign(flank=rows["individual"].str[0].map({"L": "left", "R": "right"}))


def test_flanks_equal_a_sum_over_every_pairing():
    def seen(*names):
        counts = np.sum([PHOTOS[name] for name in names], axis=0)
        return np.mean(np.prod((VISITS / 2) ** counts * np.exp(-VISITS), axis=1))

    missed, weights, pairs = np.exp(-VISITS.sum(axis=1)).mean(), [], []
    for chosen in itertools.product([None, "R1", "R2", "R3"], repeat=2):
        if chosen[0] is None or chosen[0] != chosen[1]:
            animals = [[left, right] if right else [left] for left, right in zip(["L1", "L2"], chosen, strict=True)]
            animals += [[right] for right in ("R1", "R2", "R3") if right not in chosen]
            N, n = np.arange(M + 1), len(animals)
            ways = np.where(n <= N, np.exp(gammaln(N + 1) - gammaln(np.maximum(N - n, 0) + 1)), 0)
            weights.append(binom.pmf(N, M, PSI) * ways * missed ** (N - n) * np.prod([seen(*one) for one in animals]))
            pairs.append(chosen)
    weights = np.array(weights) / np.sum(weights)
    idata = fit(scr.scr_discrete(read(flanks()), CELLS, M=M, priors=FIXED), draws=2000)
    assert float(idata.posterior["N"].mean()) == pytest.approx(weights.sum(axis=0) @ np.arange(M + 1), abs=0.05)
    for left, right, probability in scr.matches(idata).itertuples(index=False):
        exact = weights[[pair[left == "L2"] == right for pair in pairs]].sum()
        assert probability == pytest.approx(exact, abs=0.025)
    assert len(scr.matches(idata)) == 6


KNOWN, BLURRED, UNMARKED = {"a": [2, 0, 1], "b": [0, 1, 0]}, np.array([1, 0, 2]), np.array([0, 2, 1])


def counted(totals):
    return scr.read_counts(
        {"trap": [*"ABC"] * 2, "occasion": [1, 1, 1, 2, 2, 2], "count": [*totals, 0, 0, 0][:6]}, CAMERAS
    )


def mean_N(visits, share):
    """Over every N, every animal's cell and whether it has marks. The first two are the known, and 0.6 are named."""
    weights = np.zeros(6)
    for N in range(2, 6):
        cells = np.array(list(itertools.product(range(len(visits)), repeat=N)))
        own = visits[cells]
        known = np.prod((0.6 * own[:, :2]) ** np.array(list(KNOWN.values())), axis=(1, 2))
        for marks in itertools.product([1] if share == 1 else [0, 1], repeat=N - 2):
            has = np.array([1, 1, *marks])
            marked, unmarked = np.einsum("cat,a->ct", own, has), np.einsum("cat,a->ct", own, 1 - has)
            term = known * np.exp(-0.6 * marked.sum(axis=1)) * poisson.pmf(BLURRED, 0.4 * marked).prod(axis=1)
            term *= 1 if share == 1 else poisson.pmf(UNMARKED, unmarked).prod(axis=1)
            of_marks = np.prod(np.where(has, share, 1 - share))
            weights[N] += binom.pmf(N, 5, PSI) * N * (N - 1) * of_marks * term.mean()
    return weights @ np.arange(6) / weights.sum()


def test_unidentified_detections_equal_a_sum_over_every_population():
    data = read(rows_of(KNOWN)).with_unidentified(counted(BLURRED))
    idata = fit(scr.scr_discrete(data, CELLS, M=5, priors=FIXED | {"p_identified": 0.6}), draws=1000, chains=2)
    assert float(idata.posterior["N"].mean()) == pytest.approx(mean_N(VISITS, 1), abs=0.06)


def test_natural_marks_equal_a_sum_over_every_population():
    """With so wide a sigma, every place is alike."""
    data, priors = read(rows_of(KNOWN)).with_unidentified(counted(BLURRED)), FIXED | {"sigma": 1e5}
    priors |= {"p_identified": 0.6, "marked_share": 0.4}
    with told():
        model = scr.mark_resight(data, counted(UNMARKED), CELLS, marked="natural", M=5, priors=priors)
    exact = mean_N(np.full((1, 3), OCCASIONS * LAM0), 0.4)
    assert float(fit(model, draws=1000, chains=2).posterior["N"].mean()) == pytest.approx(exact, abs=0.06)


def test_bursts_are_negative_binomial():
    model = scr.scr_discrete(read(rows_of(KNOWN)), CELLS, counts="negative_binomial")

    def log_p(dispersion):
        mean, chance = VISITS / OCCASIONS, dispersion / (1 + dispersion)
        first, second = (nbinom.logpmf(y, dispersion * mean[:, None], chance) for y in (list(KNOWN.values()), 0))
        missed = nbinom.pmf(0, dispersion * VISITS, chance).prod(axis=1).mean()
        return logsumexp((first + second).sum(axis=2), axis=0) - np.log(4) - np.log1p(-missed)

    for dispersion in (0.3, 4.0):
        ours = pointwise(model, lam0=LAM0, sigma=SIGMA, dispersion=dispersion)[0]
        np.testing.assert_allclose(ours, log_p(dispersion), atol=1e-6)


def test_records_that_cannot_be_are_named():
    with pytest.raises(scr.DataError, match="'top'"):
        read(flanks().assign(flank=lambda rows: rows["flank"].mask(rows.index == 1, "top")))
    with pytest.raises(scr.DataError, match="L2"):
        scr.scr_discrete(read(flanks().assign(sex=[*"ffmfmf"])), CELLS)
    effort = {"trap": [*"ABC"] * 2, "occasion": [1, 1, 1, 2, 2, 2], "effort": [1, 1, 1, 1, 0, 1]}
    data = scr.read_captures(rows_of(KNOWN), CAMERAS, effort=effort, detector="count")
    with pytest.raises(scr.DataError, match="B"):
        data.with_unidentified(counted([0, 0, 0, 0, 1, 0]))


def test_flanks_of_two_sexes_are_never_one_animal():
    rows = flanks().assign(sex=lambda rows: np.where(rows["individual"].isin(["L1", "R2"]), "f", "m"))
    pairs = scr.matches(fit(scr.scr_discrete(read(rows), CELLS, M=M, priors=FIXED), draws=50))
    assert set(zip(pairs["left"], pairs["right"], strict=True)) == {("L1", "R2"), ("L2", "R1"), ("L2", "R3")}


def test_the_table_of_captures_keeps_the_flanks():
    data = uncertain_surveys()["flanks"]
    again = scr.read_captures(data.captures, TRAPS, occasions=3, detector="count")
    assert str(again.flanks) == str(data.flanks)
    assert again.flanks.rows["count"].sum() == data.flanks.rows["count"].sum()


def test_left_flanks_alone_are_fitted_as_animals():
    rows = rows_of({name: row for name, row in PHOTOS.items() if "L" in name})
    with told():
        ours, plain = (pointwise(scr.scr_discrete(read(one), CELLS))[0] for one in (flanks(rows), rows))
    np.testing.assert_allclose(ours, plain)


def test_the_bobcats_posterior(study, tmp_path):
    """The answers are from a long run of a separate sampler."""
    bobcats, priors = study("bobcats"), {"lam0": pm.Uniform.dist(0, 1), "sigma": pm.Uniform.dist(0, 5000)}
    model = scr.scr_discrete(bobcats.data, bobcats.space, detection="halfnormal_hazard", M=300, priors=priors)
    idata = fit(model, draws=500)
    answers = {"N": (59.5, 8.264), "n_detected": (34.36, 1.195), "lam0": (0.01695, 0.003775), "sigma": (811, 68.57)}
    for name, (mean, sd) in answers.items():
        assert float(idata.posterior[name].mean()) == pytest.approx(mean, abs=0.1 * sd)
        assert float(idata.posterior[name].std()) == pytest.approx(sd, rel=0.1)
    assert "uncertain records" in topics(idata)
    scr.save(idata, tmp_path / "bobcats.nc")
    assert scr.matches(scr.load(tmp_path / "bobcats.nc")).equals(scr.matches(idata))
    with pytest.raises(scr.DataError, match="which flanks are one animal"):
        scr.loo(idata)


def uncertain_surveys():
    options = {"occasions": 3, "seed": 1}
    natural = scr.simulate_mark_resight(TRAPS, SPACE, HAZARD | {"marked_share": 0.5}, marked="natural", **options)
    return {
        "counts": scr.simulate_counts(TRAPS, SPACE, HAZARD, **options),
        "flanks": scr.simulate_captures(TRAPS, SPACE, HAZARD, detector="count", flanks=True, **options),
        "blurred": scr.simulate_captures(TRAPS, SPACE, HAZARD | {"p_identified": 0.6}, detector="count", **options),
        "natural": natural._asdict() | {"marked": "natural"},
    }


def alone(survey):
    if isinstance(survey, dict):
        return scr.mark_resight(**survey, space=SPACE, M=60)
    return (scr.spatial_counts if isinstance(survey, scr.Counts) else scr.scr_discrete)(survey, SPACE, M=60)


@pytest.mark.parametrize("kind", ["counts", "flanks", "blurred", "natural"])
def test_an_uncertain_survey_and_the_others_add_their_log_likelihoods(kind):
    survey = uncertain_surveys()[kind]
    others = {"dna": scr.simulate_captures(TRAPS[::2], SPACE, HAZARD, occasions=3, detector="count", seed=2)}
    others["lines"] = distances()()
    with told() as warnings:
        both, one = scr.integrated({"cameras": survey, **others}, SPACE, linked=False, M=60), alone(survey)
        rest = scr.integrated(others, SPACE, M=np.inf)
    assert any("overstates precision" in text for text in warnings)

    def log_likelihood(model, point):
        priors = {parameter.name for parameter in specification_of(model).all_parameters}
        terms = [term for term in model.basic_RVs + model.potentials if term.name not in priors]
        return model.compile_logp(terms)({value.name: point[value.name] for value in model.value_vars})

    with uncompiled():
        point = both.initial_point(0) | {"psi_logodds__": np.array(0.0)}
        point |= {"lam0_log__": point["lam0_cameras_log__"], "E_N_log__": np.log(np.array(30.0))}
        assert np.isfinite(total := log_likelihood(both, point))
        # Each model tabulates detection about its own pilot's sigma, so they agree to the kernel's stated bound.
        assert total == pytest.approx(log_likelihood(one, point) + log_likelihood(rest, point), abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*overlap and are not linked")
def test_counts_and_captures_share_a_sigma_that_changes_with_time():
    counts = uncertain_surveys()["counts"]
    dna = scr.simulate_captures(TRAPS, SPACE, HAZARD, occasions=7, detector="count", seed=1)
    model = scr.integrated({"a": counts, "b": dna}, SPACE, formula="sigma ~ T", M=60)
    spec = specification_of(model)
    values = spec.guess() | {"sigma_coef": np.array([0.1])}
    first = spec.derived(values, np)["sigma"].value
    for survey in spec.surveys:
        by_occasion = np.exp(survey.array.theta(values)[1][survey.array.settings[0][0]])
        np.testing.assert_allclose(by_occasion, first * np.exp(0.1 * np.arange(len(by_occasion))))


def test_transects_beside_counts_set_the_density_and_survive_saving(tmp_path):
    lines = scr.simulate_distances({"D": 40, "sigma": 40}, width=100, effort=[10] * 8, seed=1)
    model = scr.integrated(
        {"cameras": uncertain_surveys()["counts"], "lines": lines}, SPACE, M=80, priors={"sigma": 80}
    )
    scr.save(fit(model, draws=100, tune=50, chains=2), tmp_path / "both.nc")
    loaded = scr.load(tmp_path / "both.nc")
    low, high = scr.summary(loaded, prob=0.999).loc["E_D", ["lower", "upper"]]
    assert 28 < low < 40 < high < 55
    assert {"trap_totals", "distances_lines"} <= set(scr.goodness_of_fit(loaded, draws=5).index)
    assert scr.plot_surveys(loaded).get_title() == "Surveys: lines, cameras"


def test_what_an_uncertain_survey_cannot_share_is_refused_by_name():
    surveys = uncertain_surveys()
    dna = scr.simulate_captures(TRAPS, SPACE, HAZARD, occasions=3, detector="count", seed=1)
    for message, given, options in [
        ("or one of flanks", {"a": surveys["counts"], "b": surveys["flanks"]}, {}),
        ("share the ID", {"a": surveys["blurred"], "b": dna}, {}),
        ("is plain sigma", {"a": surveys["counts"], "b": dna}, {"formula": "sigma_a ~ 1"}),
    ]:
        with pytest.raises(scr.DataError, match=message):
            scr.integrated(given, SPACE, **options)
