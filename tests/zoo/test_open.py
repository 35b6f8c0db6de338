"""Open populations, against openCR, a sum over every life, and their own truth."""

import itertools
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import shapely
from cases import SEXES, SPACE, TRAPS, built
from helpers import assert_estimates, fit, mle, pointwise, told, topics
from open_answers import BY_SESSION, OPENCR
from published import open_model
from scipy.optimize import brentq
from scipy.special import expit, logit, softmax

import scr_models as scr
from scr_models.likelihood.kernel.convolution import MOVEMENTS
from scr_models.model.changes import specification_of

TRUTH = {"N_super": 150, "p0": 0.3, "sigma": 70, "phi": 0.7, "f": 0.3}
YEARS = {2020: 4, 2021: 4, 2023: 4}


@pytest.mark.parametrize("name", OPENCR)
def test_mle_matches_opencr(study, name):
    model = open_model(name, study)
    table, within = mle(model).table, 0.1 if "sigma" in OPENCR[name] else 0.05
    # openCR's animals go on having recruits after they have died in a trap, so its f is too low by up to their share.
    removed = specification_of(model).data.removed[:, :-1].sum()
    lost = removed and removed / table.filter(regex=r"^E_N\[", axis=0)["estimate"].min()
    if "f" in OPENCR[name]:
        excess = table.loc["f", "estimate"] - OPENCR[name]["f"][0]
        table.loc["f", "estimate"] -= np.clip(excess, 0, lost)
    assert_estimates(table, OPENCR[name], within)
    for quantity, sizes in BY_SESSION.get(name, {}).items():
        ours = table.filter(regex=rf"^{quantity}\[", axis=0)
        assert (np.abs(ours["estimate"] - sizes) < within * ours["se"] + lost * ours["estimate"]).all()


def test_a_dead_bird_is_not_at_risk_for_the_rest_of_its_session(study):
    """It died on the third of ten occasions in the last year, so seven of its misses are not counted."""
    counted, ignored = scr.jolly_seber(study("ovenbird").data), open_model("ovenbird_robust", study)
    values = {"p": 0.14, "phi": 0.5, "f": 0.5}
    assert (pointwise(counted, **values)[0] - pointwise(ignored, **values)[0]).sum() == pytest.approx(-7 * np.log(0.86))


def every_life(movement, cells, times, phi, f, dispersal, weights, removed):
    """Each path of cells, with None where it is not alive, and its probability."""
    gaps = np.diff(times)

    def entrants(first):
        """`removed` is each session's removals, as a share of all the animals."""
        numbers, size = [first], first
        for gap, taken in zip(gaps, removed, strict=True):
            numbers.append((size - taken) * ((phi + f) ** gap - phi**gap))
            size = (size - taken) * (phi + f) ** gap
        return np.array(numbers)

    entries = entrants(brentq(lambda first: entrants(first).sum() - 1, 0, 1, xtol=1e-14))
    away = np.linalg.norm(cells[:, None] - cells, axis=2) / dispersal
    moves = {"static": np.eye(len(cells)), "independent": np.tile(weights, (len(cells), 1))}
    moves = (moves | {"normal": np.exp(-(away**2) / 2), "exponential": np.exp(-away)})[movement]
    moves = moves / moves.sum(axis=1, keepdims=True)
    for first, last in itertools.combinations_with_replacement(range(len(times)), 2):
        for path in itertools.product(range(len(cells)), repeat=last - first + 1):
            chance = entries[first] / entries.sum() * weights[path[0]] * phi ** (times[last] - times[first])
            chance *= np.prod([moves[a, b] for a, b in itertools.pairwise(path)])
            chance *= 1 - phi ** gaps[last] if last < len(gaps) else 1
            yield [None] * first + list(path) + [None] * (len(gaps) - last), chance


@pytest.mark.parametrize("movement", MOVEMENTS)
def test_the_likelihood_and_the_draws_equal_a_sum_over_every_life(movement):
    cells = np.array([[0, 0], [100, 0], [200, 0], [0, 100], [100, 100.0]])
    traps, times, rate = np.array([[20, 10], [170, 60]]), np.array([0, 1, 3, 3.5]), 0.9
    seen = {"a": {0: 0, 2: 1}, "b": {1: 1}, "c": {1: 0, 2: 0}, "d": {3: 1}}  # the trap, by session; c is removed
    rows = [(name, k + 1, trap, 1, name == "c" and k == 2) for name in seen for k, trap in seen[name].items()]
    rows = pd.DataFrame(rows, columns=["individual", "session", "trap", "occasion", "removed"])
    data = scr.read_captures(rows, {"trap": [0, 1], "x": traps[:, 0], "y": traps[:, 1]}, occasions=1, detector="count")
    space = scr.StateSpace.from_points({"x": cells[:, 0], "y": cells[:, 1], "z": [0, 1, 2, 0, 1]})
    model, cells = scr.scr_open(data, space, movement=movement, formula="D ~ z", times=times, M=40), space.xy
    values = {"psi": 0.5, "lam0": rate, "sigma": 80, "phi": 0.6, "f": 0.3, "dispersal": 90, "D_coef": [0.4]}
    hazard = rate * np.exp(-((cells[:, None] - traps) ** 2).sum(axis=2) / (2 * 80**2))
    weights = np.exp(0.4 * space.covariates["z"].to_numpy())
    lives = every_life(movement, cells, times, 0.6, 0.3, 90, weights / weights.sum(), removed=[0, 0, 1 / 20])
    paths, chances = zip(*lives, strict=True)

    def given(path, history, until=4):
        terms = [
            float(k not in history)
            if cell is None
            else np.exp(-hazard[cell].sum()) * (hazard[cell, history[k]] if k in history else 1)
            for k, cell in enumerate(path[:until])
        ]
        return np.prod(terms)

    joint = {
        name: np.array([given(path, seen[name], 3 if name == "c" else 4) for path in paths]) * chances for name in seen
    }
    p_star = 1 - np.dot([given(path, {}) for path in paths], chances)
    histories, _, log_p_star = pointwise(model, **values)
    np.testing.assert_allclose(histories, np.log([joint[name].sum() / p_star for name in seen]), atol=1e-7)
    assert log_p_star == pytest.approx(np.log(p_star), abs=1e-8)

    kernel, rng = specification_of(model).engines.lead, np.random.default_rng(0)
    inputs = kernel.inputs({name: np.asarray(value) for name, value in values.items()})
    drawn = np.array([kernel.runner.centres(inputs, rng.random((4, 2)))[1][:, 1:] for _ in range(3000)])
    where = np.array([[5 if cell is None else cell for cell in path] for path in paths])
    for animal, name in enumerate("abcd"):
        for session in range(3 if name == "c" else 4):
            ours = np.bincount(np.where(drawn[:, animal, session] < 0, 5, drawn[:, animal, session] % 5), minlength=6)
            np.testing.assert_allclose(
                ours / 3000, np.bincount(where[:, session], joint[name], 6) / joint[name].sum(), atol=0.035
            )


@pytest.mark.parametrize(
    ("movement", "unmarked", "terms"),
    [
        ("static", True, ["marked", "caught_last", "marked_here"]),
        ("independent", False, ["marked_here"]),
        ("normal", True, ["caught_last"]),
        ("exponential", False, ["marked"]),
        ("normal", False, []),
    ],
)
def test_recoveries_responses_and_survival_by_habitat_equal_a_sum_over_every_life(movement, unmarked, terms):
    traps, gaps = np.array([[20, 10], [170, 60]]), np.array([1, 2, 0.5, 0.5])
    seen = {"a": {0: 0, 2: 1}, "b": {1: 1}, "c": {0: 0, 1: 0}, "d": {0: 1}} | ({"e": {}} if unmarked else {})
    found = {"b": 3, "c": 1} | ({"e": 2} if unmarked else {})
    rows = pd.DataFrame(
        [(name, k + 1, trap, 1) for name in seen for k, trap in seen[name].items()],
        columns=["individual", "session", "trap", "occasion"],
    )
    data = scr.read_captures(
        rows,
        {"trap": [0, 1], "x": traps[:, 0], "y": traps[:, 1]},
        occasions=dict.fromkeys(range(1, 5), 1),
        detector="count",
    )
    data = data.with_recoveries(
        {"individual": list(found), "session": np.add(list(found.values()), 1)}, unmarked=unmarked
    )
    space = scr.StateSpace.from_points({"x": [0, 100, 200, 0, 100], "y": [0, 0, 0, 100, 100], "z": [0, 1, 2, 0, 1]})
    cells, z, slopes = (
        space.xy,
        space.covariates["z"].to_numpy(),
        {"marked": -0.4, "caught_last": 0.7, "marked_here": 0.5},
    )
    values = {
        "lam0": 0.9,
        "sigma": 80,
        "phi": 0.6,
        "phi_coef": [-0.8],
        "f": 0.3,
        "recovery": 0.4,
        "recovery_coef": [0.5],
        "D_coef": [0.4],
    }
    values |= ({"lam0_coef": [slopes[term] for term in terms]} if terms else {}) | (
        {"dispersal": 90} if movement in MOVEMENTS[2:] else {}
    )
    formulas = ["D ~ z", "phi ~ z", "recovery ~ z", f"lam0 ~ {' + '.join(terms) or 1}"]
    model = scr.scr_open(data, space, movement=movement, formula=formulas, times=[0, 1, 3, 3.5], priors=values, M=30)

    survival, recovery = expit(logit(0.6) - 0.8 * z) ** gaps[:, None], expit(logit(0.4) + 0.5 * z)
    weights, away = softmax(0.4 * z), np.linalg.norm(cells[:, None] - cells, axis=2) / 90
    moves = {
        "static": np.eye(5),
        "independent": np.tile(weights, (5, 1)),
        "normal": np.exp(-(away**2) / 2),
        "exponential": np.exp(-away),
    }[movement]
    moves, sizes, entrants = moves / moves.sum(axis=1, keepdims=True), [weights], [1.0]
    for k in range(3):
        total, survivors = sizes[-1].sum(), sizes[-1] * survival[k]
        entrants.append(total * ((survivors.sum() / total) ** (1 / gaps[k]) + 0.3) ** gaps[k] - survivors.sum())
        sizes.append(survivors @ moves + entrants[-1] * weights)

    def by_cell(history, death):
        """P(the records, and in this cell in this session), as (session, cell), with a last cell for not alive."""
        joint = np.zeros((4, 6))
        for first, last in itertools.combinations_with_replacement(range(4), 2):
            for path in (
                itertools.product(range(5), repeat=last - first + 1)
                if set(history) <= set(range(first, last + 1))
                else ()
            ):
                chance = entrants[first] / sum(entrants) * weights[path[0]]
                for k, cell in enumerate(path, first):
                    earlier = [trap for session, trap in history.items() if session < k]
                    facts = {
                        "marked": bool(earlier),
                        "caught_last": k - 1 in history,
                        "marked_here": np.isin([0, 1], earlier),
                    }
                    hazard = 0.9 * np.exp(
                        sum(slopes[term] * facts[term] for term in terms)
                        - ((cells[cell] - traps) ** 2).sum(axis=1) / (2 * 80**2)
                    )
                    chance *= np.exp(-hazard.sum()) * (hazard[history[k]] if k in history else 1)
                    chance *= survival[k, cell] * moves[cell, path[k - first + 1]] if k < last else 1
                dying, reported = 1 - survival[last, path[-1]], recovery[path[-1]] * (unmarked or bool(history))
                chance *= (
                    dying * reported * (death == last)
                    if death is not None
                    else (dying if last < 3 else 1) - dying * reported
                )
                joint[range(4), [5] * first + list(path) + [5] * (3 - last)] += chance
        return joint

    joint, unseen = np.array([by_cell(seen[name], found.get(name)) for name in seen]), by_cell({}, None)
    histories, _, log_p_star = pointwise(model)
    np.testing.assert_allclose(histories, np.log(joint[:, 0].sum(axis=1) / (1 - unseen[0].sum())), atol=1e-6)
    assert log_p_star == pytest.approx(np.log(1 - unseen[0].sum()), abs=1e-8)

    idata, given = fit(model, draws=750), joint / joint.sum(axis=2, keepdims=True)
    drawn = idata.latent["cell"].to_numpy().reshape(3000, -1, 4, 1)
    np.testing.assert_allclose(np.mean(np.where(drawn < 0, 5, drawn % 5) == np.arange(6), axis=0), given, atol=0.035)
    few = idata.isel(draw=slice(2))
    never_seen = (
        few.latent["undetected"][..., 0].to_numpy()[..., None]
        * unseen[:, :5]
        / unseen[:, :5].sum(axis=1, keepdims=True)
    )
    caught = np.sum(np.where(few.latent["cell"] < 0, 5, few.latent["cell"] % 5)[..., None] == np.arange(5), axis=2)
    expected = few.posterior["E_N_super"].to_numpy()[..., None, None] * sizes / sum(entrants)
    for kind, numbers in {"realised": caught + never_seen, "expected": expected}.items():
        maps = scr.density_surface(few, kind)["mean"] * space.cell_area
        ours = np.stack([maps.sel(x=x, y=y) for x, y in cells], axis=-1)
        np.testing.assert_allclose(ours, numbers.mean(axis=(0, 1)), rtol=1e-5)
    unseen_alive = idata.latent["undetected"].mean(("chain", "draw"))[:, 0] / (
        idata.posterior["N_super"].mean() - len(seen)
    )
    np.testing.assert_allclose(unseen_alive, unseen[:, :5].sum(axis=1) / unseen[0].sum(), atol=0.03)


@pytest.fixture(scope="module")
def years():
    truth = TRUTH | {"dispersal": 60}
    options = {"occasions": YEARS, "movement": "normal", "covariates": SEXES, "removal": 0.02, "population": True}
    return scr.simulate_open(TRAPS, SPACE, truth, seed=2, **options)


@pytest.fixture(scope="module")
def idata(years):
    return fit(scr.scr_open(years[0], SPACE, movement="normal", formula="phi ~ sex"), draws=150)


def test_a_fit_finds_each_years_population_and_its_parts_add_up(years, idata):
    table, posterior = scr.summary(idata), idata.posterior
    for session, N in years[1].groupby("session").size().items():
        assert table.loc[f"N[{session}]", "lower"] <= N <= table.loc[f"N[{session}]", "upper"]
    np.testing.assert_array_equal(posterior["N"][..., 0] + posterior["recruits"].sum("interval"), posterior["N_super"])
    np.testing.assert_array_equal(posterior["N_by_class"].sum("class"), posterior["N"])
    alive, data = scr.probability_alive(idata), years[0].captures
    assert all(alive.loc[animal, session] == 1 for session, animal in data[["session", "individual"]].to_numpy())
    assert (alive.loc[data.query("removed and session == '2020'")["individual"], "2021"] == 0).all()
    assert scr.goodness_of_fit(idata, draws=60).min() > 0.02


def test_maps_regions_predictions_and_files_follow_the_sessions(idata, tmp_path):
    scr.save(idata.isel(draw=slice(8)), tmp_path / "fit.nc")
    few = scr.load(tmp_path / "fit.nc")
    for kind, total in {"realised": "N", "expected": "E_N"}.items():
        np.testing.assert_allclose(scr.density_draws(few, kind).sum(("y", "x")) * SPACE.cell_area, few.posterior[total])
        males = scr.region_abundance(few, shapely.box(-240, -240, 540, 540), kind, animal_class="male")["N"][..., 0]
        np.testing.assert_allclose(males, few.posterior[f"{total}_by_class"].sel({"class": "male"}))
    elsewhere = scr.density_draws(few, "expected", space=SPACE)
    np.testing.assert_allclose(elsewhere.sum(("y", "x")) * SPACE.cell_area, few.posterior["E_N"])
    np.testing.assert_allclose(scr.predict(few, "D", {"session": list(YEARS)}), few.posterior["E_D"])
    assert scr.trend(few)["ratio"].iloc[1] == pytest.approx(float(few.posterior["growth"][..., 1].median()))
    assert scr.plot_change(few).get_title().endswith("2020 to 2023")
    assert scr.plot_activity_centres(few, session=2021).get_title().endswith("2021")
    assert "survival per unit of time" in scr.report(few, tmp_path / "report.html").read_text("utf-8")


def test_the_unit_of_time_changes_no_abundance():
    data = built("jolly_seber")[0]
    years, days = (mle(scr.jolly_seber(data, times=np.arange(5) * unit)).table for unit in (1, 365))
    np.testing.assert_allclose(*(table.filter(like="E_N", axis=0) for table in (years, days)), rtol=2e-3)
    assert days.loc["phi", "estimate"] ** 365 == pytest.approx(years.loc["phi", "estimate"], rel=1e-3)


def test_the_last_survival_and_capture_are_named_as_confounded():
    data = scr.simulate_open_histories({"p": 0.6, "phi": 0.7}, sessions=4, releases=[90, 90, 90, 0], seed=1)
    findings = {one.topic: one.problem for one in mle(scr.cjs(data, formula=["p ~ session", "phi ~ session"])).findings}
    assert "p_coef[session[T.4]], phi_coef[session[T.3]]:" in findings["confounding"]
    assert "confounding" not in topics(fit(scr.cjs(data, formula="phi ~ session"), draws=100))


def test_movement_that_is_not_modelled_or_has_no_room_is_named():
    moved = scr.simulate_open(
        TRAPS, SPACE, TRUTH | {"N_super": 400, "dispersal": 200}, occasions=YEARS, movement="normal", seed=1
    )
    stayed = scr.simulate_open(TRAPS, SPACE, TRUTH | {"N_super": 400}, occasions=YEARS, seed=1)
    cases = [(moved, "static"), (stayed, "static"), (moved, "normal")]
    named = [
        {one.topic for one in mle(scr.scr_open(data, SPACE, movement=movement)).findings} for data, movement in cases
    ]
    assert [some & {"emigration", "dispersal"} for some in named] == [{"emigration"}, set(), {"dispersal"}]


def test_the_fit_test_sees_animals_that_skip_years():
    histories = scr.read_histories(["10101"] * 30 + ["01010"] * 30 + ["10100"] * 20 + ["11000"] * 3)
    assert scr.goodness_of_fit(fit(scr.cjs(histories), draws=100), draws=60)["sessions_between_recaptures"] < 0.02


def captures(rows, traps=TRAPS):
    table = pd.DataFrame([[*row, 0][:4] for row in rows], columns=["session", "individual", "trap", "removed"])
    return scr.read_captures(table.assign(occasion=1), traps, occasions=2)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(1, "a", "T0")], {}, "one session"),
        ([(1, "a", "T0"), (2, "a", "T0")], {"times": [2, 1]}, "must rise"),
        ([(1, "a", "T0"), (2, "a", "T0")], {"times": [1]}, "one number for each of the 2"),
        ([(1, "a", "T0", 1), (2, "a", "T0")], {}, "'a' was caught in session 2, after its removal"),
        ([(1, "a", "T0"), (2, "b", "T0")], {}, "No ID is shared"),
        ([(1, "a", "T0"), (2, "a", "T0")], {"formula": "D ~ session"}, "where entrants settle"),
    ],
)
def test_a_faulty_survey_is_refused_with_its_cause(rows, options, message):
    with pytest.raises(scr.DataError, match=message):
        scr.scr_open(captures(rows), SPACE, **options)


def test_doubtful_links_are_pointed_out():
    line = pd.DataFrame({"trap": range(40), "x": 50 * np.arange(40), "y": 0})
    space = scr.StateSpace.from_buffer(line, 100, spacing=25)
    with pytest.raises(scr.DataError, match="'a' jumped 1,950 m before session 2"):
        scr.scr_open(captures([(1, "a", 0), (2, "a", 39)], line), space)
    with told() as messages:
        scr.jolly_seber(captures([(session, k + 1, "T0") for session, n in {1: 6, 2: 8}.items() for k in range(n)]))
        scr.cjs(captures([("spring", "a", "T0"), ("autumn", "a", "T0")]))
        ordered = scr.cjs(captures([("spring", "a", "T0"), ("autumn", "a", "T0")]), times={"autumn": 0.5, "spring": 0})
    assert ["numbered afresh" in messages[0], "in the order autumn, spring" in messages[1], len(messages)] == [
        True,
        True,
        2,
    ]
    assert ordered.coords["session"] == ("spring", "autumn")


@pytest.mark.parametrize(
    ("sessions", "doubt"),
    [
        (["2019-20", "2020-21", "2022-23"], "one unit of time apart"),
        (["2019-06-01", "2019-09-01", "2020-06-01"], "taken from their dates"),
        ([201911, 201912, 202001], "intervals are 1, 89"),
        ([98, 99, 1], "intervals are 97, 1"),
        (["2019-20", "2020-21", "2021-22"], None),
        ([2019, 2020, 2024], None),
    ],
)
def test_labels_that_may_not_be_the_times_are_pointed_out(sessions, doubt):
    data = captures([(session, "a", "T0") for session in sessions])
    with pytest.warns(scr.DataWarning, match=doubt) if doubt else nullcontext():
        scr.cjs(data)
    scr.cjs(data, times=dict(zip(sessions, [0, 1, 3], strict=True)))


def test_ids_that_lost_their_zeros_in_one_year_are_pointed_out():
    with pytest.warns(scr.DataWarning, match="leading zeros.*'7' and '07'"):
        scr.cjs(captures([(1, "07", "T0"), (2, "7", "T0"), (1, "b", "T0"), (2, "b", "T0")]))


def test_dated_records_of_several_years_need_their_seasons():
    photos = {"individual": "a", "trap": "A", "datetime": ["2021-06-02 04:00", "2022-06-03 05:00"]}
    cameras = {"trap": "A", "x": 0, "y": 0, "start": ["2021-06-01", "2022-06-01"], "end": ["2021-06-05", "2022-06-05"]}
    with pytest.warns(scr.DataWarning, match="no trap ran for 360 days"):
        scr.read_records(photos, cameras)
    seasons = scr.read_records(photos, cameras | {"session": [2021, 2022]})
    assert scr.cjs(seasons).coords["session"] == ("2021", "2022")
