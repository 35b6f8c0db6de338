"""Several surveys of one population, against brute force and each survey's own factory, and where they conflict."""

import numpy as np
import pandas as pd
import pymc as pm
import pyproj
import pytest
from helpers import assert_same_posterior, fit, mle, told, topics, uncompiled
from scipy import stats
from scipy.special import logsumexp

import scr_models as scr
from benchmarks import analyses, nature
from benchmarks.nature import Life
from scr_models.model.changes import specification_of

FIELD = nature.combining(np.random.default_rng(1), Life(50, forest=0.5))
TABLES = FIELD.tables | {"table": FIELD.tables["table"].drop(columns="size")}
SURVEYS, SPACE = analyses.several(TABLES, {}).values()
CAMERAS, NETS, LINES = SURVEYS.values()
SCATS = analyses.captures(nature.searching(np.random.default_rng(1), Life(50, forest=0.5)).tables, {})["data"]
TRUTH = {"lam0_cameras": 0.2, "lam0_nets": 0.3, "sigma": 55, "sigma_lines": 45, "E_N": 50}


def log_likelihood(model):
    """Of a model whose every parameter is fixed."""
    assert not model.free_RVs
    with uncompiled():
        return float(model.compile_logp()({}))


def fixed(surveys, values=TRUTH, **options):
    wanted = {
        name: value for name, value in values.items() if name.rpartition("_")[2] in (*surveys, "N", "sigma", "coef")
    }
    with told():
        return scr.integrated(surveys, SPACE, M=np.inf, priors=wanted, **options)


def hazards(traps, effort, lam0):
    """As (occasion, trap, cell)."""
    squares = ((traps[["x", "y"]].to_numpy()[:, None] - SPACE.xy) ** 2).sum(axis=2)
    used = effort.pivot(index="occasion", columns="trap", values="effort")[traps["trap"]].to_numpy()
    return used[:, :, None] * lam0 * np.exp(-squares / (2 * 55**2))


def test_linked_surveys_and_transects_against_brute_force():
    at_cameras, at_nets = (
        hazards(TABLES["traps"], TABLES["effort"], 0.2),
        hazards(TABLES["nets"], TABLES["net_effort"], 0.3),
    )
    weights = nature.shares(0.5)
    nothing = -at_cameras.sum(axis=(0, 1)) - at_nets.sum(axis=(0, 1))
    p_star, photos, netted = weights @ -np.expm1(nothing), TABLES["captures"], TABLES["net_captures"]
    names = {*photos["individual"], *netted["individual"]}
    total = stats.poisson.logpmf(len(names), 50 * p_star)
    for name in names:
        by_cell = nothing.copy()
        for row in photos[photos["individual"] == name].to_dict("records"):
            mean = at_cameras[row["occasion"] - 1, int(row["trap"][1:])]
            by_cell += stats.poisson.logpmf(row["count"], mean) + mean
        for row in netted[netted["individual"] == name].itertuples():
            each = at_nets[row.occasion - 1]
            by_cell += np.log(each[int(row.trap[1:])] / each.sum(axis=0) * np.expm1(each.sum(axis=0)))
        total += logsumexp(by_cell, b=weights) - np.log(p_star)
    at_zero, half_width = (
        50 / nature.AREA / np.exp(0.5 * nature.habitat()["forest"]).mean(),
        45 * np.sqrt(2 * np.pi) * (stats.norm.cdf(100 / 45) - 0.5),
    )
    for _, rows in TABLES["table"].groupby("Sample.Label"):
        seen, first = rows["distance"].dropna(), rows.iloc[0]
        total += stats.poisson.logpmf(
            len(seen), at_zero * np.exp(0.5 * first["forest"]) * 2 * half_width / 1000 * first["Effort"]
        )
        total += np.sum(-(seen**2) / (2 * 45**2) - np.log(half_width))
    assert log_likelihood(fixed(SURVEYS, TRUTH | {"D_coef": 0.5}, formula="D ~ forest")) == pytest.approx(
        total, abs=1e-3
    )


def own_likelihood(data, lam0):
    return log_likelihood(scr.scr_discrete(data, SPACE, M=np.inf, priors={"lam0": lam0, "sigma": 55, "E_N": 50}))


def test_one_survey_alone_is_its_own_factorys_model_and_unlinked_surveys_add():
    with told():
        collared = analyses.captures(nature.collared(np.random.default_rng(0), FIELD).tables, {"detector": "count"})[
            "data"
        ]
    for data in (CAMERAS, NETS, SCATS, collared):
        assert log_likelihood(fixed({"cameras": data})) == pytest.approx(own_likelihood(data, 0.2), abs=1e-6)
    unlinked = fixed({"cameras": collared, "nets": NETS}, linked=False)
    assert log_likelihood(unlinked) == pytest.approx(
        own_likelihood(collared, 0.2) + own_likelihood(NETS, 0.3), abs=1e-6
    )


def test_transects_alone_are_distance_sampling():
    ours, theirs = (
        mle(scr.integrated({"lines": LINES}, SPACE, formula="D ~ forest")),
        mle(scr.distance_sampling(LINES, formula="D ~ forest")),
    )
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-5)
    np.testing.assert_allclose(ours.table.loc[["D0", "sigma_lines"]], theirs.table.loc[["D0", "sigma"]], rtol=1e-3)


def test_groups_are_fewer_than_animals_by_their_size():
    def density(sizes):
        lines = scr.read_distances(FIELD.tables["table"].assign(size=sizes), width=100)
        return mle(scr.integrated({"lines": lines}, SPACE)).table.loc["E_D", "estimate"]

    sizes = FIELD.tables["table"]["size"]
    assert density(sizes) == pytest.approx(density(sizes * 0 + 1) * sizes.mean(), rel=1e-3)
    assert density(sizes * 0 + 3) == pytest.approx(density(sizes * 0 + 1) * 3, rel=1e-3)


def test_transects_take_the_covariates_of_the_cells_that_they_lie_in():
    cells = nature.habitat().iloc[::53].set_axis([f"L{k}" for k in range(8)])
    rows = TABLES["table"].drop(columns="forest").join(cells, on="Sample.Label")
    models = [
        fixed(
            {"lines": scr.read_distances(rows.drop(columns=lacking), width=100)},
            {"sigma_lines": 45, "E_N": 50, "D_coef": 0.5},
            formula="D ~ forest",
        )
        for lacking in (["forest"], ["x", "y"])
    ]
    assert log_likelihood(models[0]) == pytest.approx(log_likelihood(models[1]))
    with pytest.raises(scr.DataError, match=r"In the survey lines.*needs forest"):
        scr.integrated(
            {"lines": scr.read_distances(rows.drop(columns=["forest", "x"]), width=100)}, SPACE, formula="D ~ forest"
        )


@pytest.mark.parametrize(
    "options",
    [
        {
            "detection": {"cameras": "hazard_rate", "nets": "logistic"},
            "formula": ["sigma_cameras ~ 1", "sigma_nets ~ sex", "p0_nets ~ bk"],
        },
        {"detection": {"nets": "halfnormal"}, "formula": ["lam0 ~ b", "sigma ~ mass", "D ~ sex * forest"]},
    ],
)
def test_the_kernel_meets_the_reference_where_surveys_differ(options):
    plans = {"cameras": CAMERAS, "nets": NETS} | ({} if "sigma_cameras ~ 1" in options["formula"] else {"scats": SCATS})
    space = scr.StateSpace.from_buffer(CAMERAS, 160, spacing=110).with_covariates(forest=lambda x, y: x / 400)
    truth, covariates = {"N": 8, "sigma": 55} | {f"lam0_{name}": 0.3 for name in plans}, {"sex": ["f", "m"]}
    surveys = scr.simulate_integrated(
        plans, space, truth, covariates=covariates | {"mass": pm.Normal.dist(20, 3)}, seed=2
    )
    with told():
        model = scr.integrated(surveys, space, **options)
    point = {name: value + 0.05 for name, value in model.initial_point(0).items()}
    with uncompiled():
        ours, theirs = (one.compile_logp()(point) for one in (model, scr.reference_model(model)))
    assert ours == pytest.approx(theirs, abs=1e-3)
    assert_same_posterior(model)


def test_a_collar_is_linked_to_an_animal_that_only_another_survey_caught():
    name = next(iter(set(NETS.animals["individual"]) - set(CAMERAS.animals["individual"])))
    centre = FIELD.animals.set_index("individual").loc[name, ["x", "y"]].to_numpy(dtype=float)
    fixes = pd.DataFrame(centre + np.random.default_rng(0).normal(0, 55, (10, 2)), columns=["x", "y"]).assign(
        individual=name
    )
    with told():
        on_cameras, on_nets = (
            {"cameras": CAMERAS.with_telemetry(fixes), "nets": NETS},
            {"cameras": CAMERAS, "nets": NETS.with_telemetry(fixes)},
        )
    assert log_likelihood(fixed(on_cameras)) == pytest.approx(log_likelihood(fixed(on_nets)), abs=1e-4)


def nets(captures=TABLES["net_captures"], traps=TABLES["nets"], effort=TABLES["net_effort"], **options):
    return scr.read_captures(captures, traps, effort=effort, detector="multi", **options)


def test_surveys_in_other_units_and_crss_are_converted():
    origin, traps = np.array([500_000, 5_200_000]), TABLES["nets"]
    placed = TABLES["traps"].eval("x = x + 5e5").eval("y = y + 5.2e6")
    cameras = scr.read_captures(TABLES["captures"], placed, effort=TABLES["effort"], detector="count", crs="EPSG:32633")
    x, y = pyproj.Transformer.from_crs(32633, 3035, always_xy=True).transform(
        *(traps[["x", "y"]].to_numpy() + origin).T
    )
    space = scr.StateSpace.from_points(nature.habitat().eval("x = x + 5e5").eval("y = y + 5.2e6"), crs="EPSG:32633")
    priors = {name: value for name, value in TRUTH.items() if name != "sigma_lines"}
    with told():
        converted = scr.integrated(
            {"cameras": cameras, "nets": nets(traps=traps.assign(x=x, y=y), crs="EPSG:3035")},
            space,
            M=np.inf,
            priors=priors,
        )
    in_km = fixed(
        {"cameras": CAMERAS, "nets": nets(traps=traps.assign(x=traps["x"] / 1000, y=traps["y"] / 1000), units="km")}
    )
    wanted = log_likelihood(fixed({"cameras": CAMERAS, "nets": NETS}))
    assert [log_likelihood(converted), log_likelihood(in_km)] == pytest.approx([wanted] * 2, abs=1e-4)


ROWS = TABLES["net_captures"]
CONFLICTS = {
    "sessions conflict": lambda: nets(ROWS.assign(session=2021), effort=TABLES["net_effort"].assign(session=2021)),
    "from the state-space": lambda: nets(traps=TABLES["nets"].eval("x = x + 9000")),
    "conflict over the sex of animal": lambda: nets(ROWS.assign(sex="male")),
    "Spell the classes alike": lambda: nets(ROWS.assign(sex=ROWS["sex"].str[0])),
    "Capture histories have no places": lambda: scr.read_histories(["01", "11"]),
    "one survey, which would count twice": lambda: CAMERAS,
}


@pytest.mark.parametrize("cause", CONFLICTS)
def test_a_conflict_is_named(cause):
    with pytest.raises(scr.DataError, match=cause):
        scr.integrated({"cameras": CAMERAS, "nets": CONFLICTS[cause]()}, SPACE)


def test_ids_that_match_by_accident_or_fail_to_match():
    apart = nets(ROWS.assign(individual="net " + ROWS["individual"]))
    with pytest.warns(scr.DataWarning, match="overlap but share no ID"):
        scr.integrated({"cameras": CAMERAS, "nets": apart}, SPACE)
    with pytest.warns(scr.DataWarning, match="overstates precision"):
        scr.integrated({"cameras": CAMERAS, "nets": apart}, SPACE, linked=False)
    names = dict(zip(NETS.animals["individual"], CAMERAS.animals["individual"][::-1], strict=False))
    shuffled = nets(
        ROWS.drop(columns=["sex", "mass"]).assign(
            individual=ROWS["individual"].map(lambda one: names.get(one, f"net {one}"))
        )
    )
    with pytest.raises(scr.DataError, match="numbered its own animals"):
        scr.integrated({"cameras": CAMERAS, "nets": shuffled}, SPACE)


def findings(surveys):
    return [finding.problem for finding in mle(scr.integrated(surveys, SPACE, formula="D ~ forest")).findings]


def test_surveys_that_disagree_on_density_or_sigma():
    lines = scr.read_distances(FIELD.tables["table"], width=100)
    assert not findings(SURVEYS | {"lines": lines})
    *_, problem = findings(
        SURVEYS | {"lines": scr.read_distances(FIELD.tables["table"].eval("Effort = 6 * Effort"), width=100)}
    )
    assert "disagree on density" in problem and "what lines would" in problem
    truth = {"N": 80, "lam0_cameras": 0.3, "lam0_nets": 0.3, "sigma": 35, "sigma_nets": 70}
    surveys = scr.simulate_integrated(
        {"cameras": CAMERAS, "nets": NETS}, SPACE, truth, formula="sigma_nets ~ 1", seed=1
    )
    assert any("disagree on sigma: alone, nets" in problem for problem in findings(surveys))


def test_loo_the_report_and_plots_cover_every_survey(tmp_path):
    surveys = SURVEYS | {"lines": scr.read_distances(FIELD.tables["table"], width=100)}
    model = scr.integrated(surveys, SPACE, formula="D ~ forest")
    idata, n = fit(model, draws=200), specification_of(model).size.n
    assert "agreement" not in topics(idata)
    with told():
        assert len(scr.loo(idata).elpd_i) == n + len(LINES.transects)
        page = scr.report(idata, tmp_path / "report.html").read_text()
    assert all(f"Alone, the survey {name} would put the mean density" in page for name in surveys)
    assert {"trap_totals_nets", "transect_totals_lines", "surveys_in_common"} <= set(
        scr.goodness_of_fit(idata, draws=5).index
    )
    assert [text.get_text() for text in scr.plot_detection(idata).get_legend().get_texts()] == list(surveys)
    assert scr.summary(idata).loc["lam0_nets", "units"] == "detections per unit of effort"
