"""Life histories without places: against published surveys, a sum over every life, and faulty input."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import assert_estimates, fit, mle, pointwise, told, topics
from open_answers import LIVES
from scipy.special import expit, logit
from scipy.stats import norm

import scr_models as scr

PUBLISHED = {
    "dipper": ("dipper", {"formula": ["p ~ caught_last", "phi ~ I(age > 0)"]}),
    "mstrata": ("mstrata", {"formula": "phi ~ state"}),
    "robust_random": ("robust", {"emigration": "random"}),
    "robust_markov": ("robust", {"emigration": "markov"}),
    "mallards": ("mallards", {"formula": "phi ~ I(age > 0)", "priors": {"p": 0}}),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_mle_matches_the_published_surveys(study, name):
    assert_estimates(mle(scr.cjs(study(PUBLISHED[name][0]).data, **PUBLISHED[name][1])).table, LIVES[name], 0.05)


TIMES, MOVES, ENTRY_STATE = np.array([0, 1, 3, 3.5]), np.array([[0.7, 0.3], [0.4, 0.6]]), np.array([0.8, 0.2])
GAPS = [1, 2, 0.5, 0.5]


@dataclass
class Nature:
    """One animal's life, path by path. It shares nothing with the package."""

    states: str = "1"
    occasions: int = 1
    leave: float = 0.0
    stay_away: float = 0.0
    recovery: float = 0.0
    transient: float = 0.0
    phi: object = lambda session, state, first: 0.7
    p: object = lambda session, state, first, caught_last, marked, again: 0.4
    moves: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))

    def paths(self, start, place, first):
        """Each path from this session on, as its places, its fate after the last, and its chance."""
        survival = self.phi(start, place[0], first) ** GAPS[start]
        yield [place], "found", (1 - survival) * self.recovery
        yield [place], "gone", (1 - survival) * (1 - self.recovery) + survival * (start == 3)
        for state, away in itertools.product(range(len(self.states)), (0, 1)) if start < 3 else ():
            leaving = self.stay_away if place[1] else self.leave
            if chance := survival * self.moves[place[0], state] * (leaving if away else 1 - leaving):
                for rest, fate, more in self.paths(start + 1, (state, away), first):
                    yield [place, *rest], fate, chance * more

    def seen(self, history, start, path, first, given_first):
        chance, sessions = 1.0, [history[k * self.occasions :][: self.occasions] for k in range(4)]
        caught = [set(marks) != {"0"} for marks in sessions]
        for session, marks in enumerate(sessions):
            state, away = path[session - start] if 0 <= session - start < len(path) else (0, 1)
            for k, mark in enumerate(marks):
                again = set(marks[:k]) - {"0"}
                if given_first and session == first and not again:
                    continue
                facts = session, state, first, session and caught[session - 1], any(caught[:session]), bool(again)
                p = 0 if away else self.p(*facts)
                chance *= 1 - p if mark == "0" else p * (mark == self.states[state])
        return chance

    def after_release(self, history, found):
        """The chance of the history, and with it that of being alive in each session."""
        mark = history.strip("0")[0]
        first, place, total = history.index(mark) // self.occasions, (self.states.index(mark), 0), np.zeros(5)
        paths = [(path, fate, chance * (1 - self.transient)) for path, fate, chance in self.paths(first, place, first)]
        for path, fate, chance in [*paths, ([place], "gone", self.transient)]:
            if (first + len(path) - 1 if fate == "found" else None) == found:
                alive = [first <= k < first + len(path) for k in range(4)]
                total += chance * self.seen(history, first, path, first, True) * np.array([1, *alive])
        return total

    def entrants(self, f):
        """The expected entrants by session and place, as shares of all; and the population by session and state."""
        away = self.leave / (self.leave + 1 - self.stay_away)
        shares = ENTRY_STATE if len(self.states) > 1 else np.ones(1)
        sizes, entrants = [shares], [1.0]
        for k in range(3):
            survivors = sizes[-1] * [self.phi(k, state, 0) ** GAPS[k] for state in range(len(shares))]
            mean = (survivors.sum() / sizes[-1].sum()) ** (1 / GAPS[k])
            entrants.append(sizes[-1].sum() * (mean + f) ** GAPS[k] - survivors.sum())
            sizes.append(survivors @ self.moves + entrants[-1] * shares)
        return np.einsum("k,s,a->ksa", entrants, shares, [1 - away, away]) / sum(entrants), np.array(sizes) / sum(
            entrants
        )

    def from_entry(self, history, found, f, unmarked):
        total = np.zeros(5)
        for (start, *place), share in np.ndenumerate(self.entrants(f)[0]):
            for path, fate, chance in self.paths(start, tuple(place), 0) if share else ():
                is_reported = fate == "found" and (unmarked or history.strip("0"))
                if (start + len(path) - 1 if is_reported else None) == found:
                    alive = [start <= k < start + len(path) for k in range(4)]
                    total += share * chance * self.seen(history, start, path, 0, False) * np.array([1, *alive])
        return total


def survey(nature, seed, unmarked=False):
    """Random histories, each with the interval in which its animal was found dead, if it was."""
    rng, histories, found = np.random.default_rng(seed), [], []
    while len(histories) < 14:
        caught = (rng.random((4, 1)) < 0.55) & (rng.random((4, nature.occasions)) < 0.8)
        if caught.any():
            histories.append("".join(np.where(caught, rng.choice(list(nature.states), (4, 1)), "0").ravel()))
            last = np.flatnonzero(caught.any(axis=1))[-1]
            found.append(int(rng.integers(last, 4)) if nature.recovery and rng.random() < 0.5 else None)
    table = pd.DataFrame({"individual": range(14), "history": histories, "age_at_marking": np.arange(14) % 2})
    table = table.assign(**{f"mass{k + 1}": np.sin(table["individual"] + k) for k in range(4)})
    occasions = {"occasion": np.arange(4 * nature.occasions) + 1, "session": np.repeat([1, 2, 3, 4], nature.occasions)}
    data = scr.read_histories(
        table, occasions=occasions, states=list(nature.states) if len(nature.states) > 1 else None
    )
    histories, found = histories + ["0" * 4 * nature.occasions] * 2 * unmarked, found + [0, 2] * unmarked
    if nature.recovery:
        dead = [(animal, when + 1) for animal, when in enumerate(found) if when is not None]
        data = data.with_recoveries(
            pd.DataFrame(dead, columns=["individual", "session"]), unmarked=unmarked, after_last=True
        )
    return data, list(zip(histories, found, strict=True))


def by_state(session, state, first):
    return expit(logit(0.7) - 0.9 * state)


def responding(session, state, first, caught_last, marked, again):
    return expit(logit(0.4) + 0.8 * caught_last - 0.5 * marked + 0.3 * again + 0.6 * state)


STATES = {"states": "AB", "moves": MOVES, "phi": by_state}
MARKOV = {"occasions": 2, "leave": 0.2, "stay_away": 0.6}
ALL = {"formula": ["phi ~ state", "p ~ caught_last + marked + b + state"], "emigration": "markov"}
# Each is the truth, the factory's options, and the slopes that stand for that truth.
PARTS = {
    "states": (Nature(**STATES), {"formula": "phi ~ state"}, {"phi_coef": [-0.9]}),
    "random": (Nature(occasions=2, leave=0.2, stay_away=0.2), {"emigration": "random"}, {}),
    "markov": (Nature(**MARKOV), {"emigration": "markov"}, {}),
    "recoveries": (Nature(recovery=0.3), {}, {}),
    "caught_last": (
        Nature(p=lambda *facts: expit(logit(0.4) + 0.8 * facts[3])),
        {"formula": "p ~ caught_last"},
        {"p_coef": [0.8]},
    ),
    "fixed": (
        Nature(phi=lambda session, *_: [0.7, 1, expit(logit(0.7) + 0.5), 0.7][session]),
        {"formula": "phi ~ session + fixed(1, session=2)"},
        {"phi_coef": [0.5]},
    ),
    "states, recoveries": (Nature(**STATES, recovery=0.3), {"formula": "phi ~ state"}, {"phi_coef": [-0.9]}),
    "emigration, recoveries": (Nature(**MARKOV, recovery=0.3), {"emigration": "markov"}, {}),
    "all": (
        Nature(**STATES, **MARKOV, recovery=0.3, p=responding),
        ALL,
        {"phi_coef": [-0.9], "p_coef": [0.8, -0.5, 0.3, 0.6]},
    ),
}


def with_truth(factory, data, nature, options, slopes, **more):
    """The model with every parameter fixed at the truth, but for one that has a narrow prior there."""
    truth = {"p": 0.4, "phi": 0.7, "transition": MOVES, "entry_state": ENTRY_STATE} | slopes | more
    truth = {name: getattr(nature, name) for name in ("leave", "stay_away", "recovery", "transient")} | truth
    size = {"M": 60} if factory is scr.jolly_seber else {}
    names = [
        variable.name.removesuffix("_centred") for variable in factory(data, times=TIMES, **options, **size).free_RVs
    ]
    priors = {name: truth[name] for name in names} | {"p": pm.Beta.dist(4e6, 6e6)}
    return factory(data, times=TIMES, priors=priors, **options, **size)


def assert_chances(model, expected, p_star=1.0):
    np.testing.assert_allclose(pointwise(model, p=0.4)[0], np.log(expected[:, 0] / p_star), atol=1e-9)
    idata = fit(model, draws=500)
    alive = scr.probability_alive(idata).fillna(0)
    np.testing.assert_allclose(alive, expected[:, 1:] / expected[:, :1], atol=2e-3)
    return idata


@pytest.mark.parametrize("name", PARTS)
def test_cjs_equals_a_sum_over_every_life(name):
    nature, options, slopes = PARTS[name]
    data, animals = survey(nature, 1)
    expected = np.array([nature.after_release(*animal) for animal in animals])
    assert_chances(with_truth(scr.cjs, data, nature, options, slopes), expected)


@pytest.mark.parametrize(
    ("name", "unmarked"), [*((name, False) for name in PARTS), ("recoveries", True), ("all", True)]
)
def test_jolly_seber_and_its_draws_equal_a_sum_over_every_life(name, unmarked):
    nature, options, slopes = PARTS[name]
    data, animals = survey(nature, 2, unmarked)
    expected = np.array([nature.from_entry(*animal, 0.3, unmarked) for animal in animals])
    unseen = nature.from_entry("0" * 4 * nature.occasions, None, 0.3, unmarked)
    model = with_truth(scr.jolly_seber, data, nature, options, slopes, f=0.3, psi=0.4)
    posterior = assert_chances(model, expected, 1 - unseen[0]).posterior.to_dataset().mean(("chain", "draw"))
    never_seen = (60 - len(animals)) * 0.4 * unseen / (0.6 + 0.4 * unseen[0])
    np.testing.assert_allclose(
        posterior["N"], (expected[:, 1:] / expected[:, :1]).sum(axis=0) + never_seen[1:], atol=0.2
    )
    assert posterior["N_super"] == pytest.approx(len(animals) + never_seen[0], abs=0.2)
    sizes = 60 * 0.4 * nature.entrants(0.3)[1]
    np.testing.assert_allclose(posterior.get("E_N_by_state", posterior["E_N"]), sizes.squeeze(), rtol=1e-6)


def test_ages_changing_covariates_and_transients_equal_a_sum_over_every_life():
    data, animals = survey(Nature(**STATES, **MARKOV, recovery=0.3), 3)

    def nature(animal):
        def phi(session, state, first):
            return expit(
                logit(0.7) + 0.4 * (TIMES[session] - TIMES[first] + animal % 2) - 0.5 * np.sin(animal + session)
            )

        def p(session, state, first, *_):
            return expit(logit(0.4) - 0.2 * (TIMES[session] - TIMES[first]))

        return Nature(**STATES | {"phi": phi}, **MARKOV, recovery=0.3, transient=0.25, p=p)

    options = {"formula": ["phi ~ age + mass", "p ~ time_since_marking"], "emigration": "markov", "transients": True}
    model = with_truth(scr.cjs, data, nature(0), options, {"phi_coef": [0.4, -0.5], "p_coef": [-0.2]})
    assert_chances(model, np.array([nature(k).after_release(*animal) for k, animal in enumerate(animals)]))


def test_a_random_effect_of_the_animal_equals_an_integral():
    data, animals = survey(Nature(recovery=0.3), 4)
    nodes = np.linspace(-6, 6, 49)
    natures = [Nature(recovery=0.3, phi=lambda *_, z=z: expit(logit(0.7) + 1.3 * z)) for z in nodes]
    expected = [norm.pdf(nodes) / 4 @ [nature.after_release(*animal) for nature in natures] for animal in animals]
    model = with_truth(scr.cjs, data, natures[0], {"formula": "phi ~ (1 | individual)"}, {"phi_sd": 1.3})
    np.testing.assert_allclose(pointwise(model, p=0.4)[0], np.log(np.array(expected)[:, 0]), atol=1e-4)


def test_a_move_that_cannot_happen_leaves_the_others_to_sum_to_one():
    truth = {"p": 0.6, "phi": 0.8, "transition": [[0.6, 0.4], [0, 1]]}
    data = scr.simulate_open_histories(truth, sessions=5, releases=[200] * 5, states=["young", "old"], seed=1)
    result = mle(scr.cjs(data, formula="transition ~ fixed(0, state='old', to='young')"))
    moves = result.table.filter(like="transition[", axis=0)
    np.testing.assert_allclose(moves["estimate"], [0.6, 0.4, 0, 1], atol=0.05)
    assert (result.n_parameters, moves["se"].iloc[2], result.boundary) == (3, 0, ())


def test_an_autoregression_and_a_random_walk_have_their_covariances():
    data = scr.simulate_open_histories({"N_super": 100, "p": 0.5, "phi": 0.7, "f": 0.3}, sessions=6, seed=1)
    priors = {"phi_sd": 2, "phi_rho": -0.6, "f_sd": 0.5}
    model = scr.jolly_seber(data, formula=["phi ~ ar1(session)", "f ~ rw(session)"], priors=priors)
    phi, f = pm.draw([model["phi_effect"], model["f_effect"]], 3000, random_seed=1, mode="FAST_COMPILE")
    np.testing.assert_allclose(np.cov(phi.T), 4 * (-0.6) ** np.abs(np.subtract.outer(range(5), range(5))), atol=0.35)
    np.testing.assert_allclose(np.cov(np.diff(f).T), 0.25 * np.eye(4), atol=0.03)


@pytest.mark.parametrize(
    ("truth", "formula", "failing"),
    [({"transient": 0.4}, None, "transience"), ({"p_coef": 1.5}, "p ~ caught_last", "trap_response")],
)
def test_the_fit_tests_name_transience_and_trap_response(truth, formula, failing):
    data = scr.simulate_open_histories(
        {"p": 0.4, "phi": 0.75} | truth, sessions=7, releases=[90] * 7, formula=formula, seed=2
    )
    plain, mended = (
        scr.goodness_of_fit(fit(model, draws=100), draws=100)[["transience", "trap_response"]]
        for model in (scr.cjs(data), scr.cjs(data, formula=formula, transients="transient" in truth))
    )
    assert list(plain.index[plain < 0.02]) == [failing]
    assert mended.min() > 0.05


def test_emigration_without_a_robust_design_is_named_as_confounded():
    data = scr.simulate_open_histories({"p": 0.5, "phi": 0.7}, sessions=5, releases=[80] * 5, seed=1)
    assert "confounding" in topics(fit(scr.cjs(data, emigration="random"), draws=50))


def test_many_animals_with_few_histories_cost_as_those(study, tmp_path):
    idata = fit(scr.cjs(study("mstrata").data), draws=250)
    scr.save(idata, tmp_path / "fit.nc")
    loaded = scr.load(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 5e6
    assert loaded.log_likelihood["y"].shape == (4, 250, study("mstrata").data.n)
    np.testing.assert_array_equal(*(one.log_likelihood["y"].isel(draw=[3, 9])[1, :, ::97] for one in (idata, loaded)))
    assert (
        scr.loo(loaded).elpd == pytest.approx(scr.waic(idata).elpd, abs=0.1) == pytest.approx(-30443.7 / 2 - 8, abs=2)
    )


def test_a_users_own_age_keeps_its_meaning():
    table = {"history": ["1101", "0111", "1010", "1100"], "age": ["old", "young", "old", "young"]}
    assert scr.cjs(scr.read_histories(table), formula="phi ~ age").coords["phi_term"] == ("age[T.young]",)


def test_a_closed_model_says_that_it_leaves_states_and_recoveries_out():
    with told() as warnings:
        scr.m0(scr.read_histories(["A0B1", "B0A0", "00A0"], states="AB", layout="live_dead"))
    assert [("recoveries" in text, "states" in text) for text in warnings] == [(True, False), (False, True)]


BIRDS = {"individual": ["a", "b", "c"], "history": ["1101", "0110", "1000"]}


@pytest.mark.parametrize(
    ("columns", "deaths", "options", "message"),
    [
        ({}, {"individual": ["a"], "session": [2]}, {}, "'a' was seen in or after session 3.*found dead"),
        ({}, {"individual": ["b", "c"], "session": [3, None]}, {}, "'c' has no session"),
        ({}, {"individual": ["b"], "session": [9]}, {}, "'b' died after session 9"),
        ({}, {"individual": ["z"], "session": [1]}, {}, "'z' was never caught.*unmarked=True"),
        ({}, {"individual": ["c", "c"], "session": [1, 2]}, {}, "'c' was found dead twice"),
        ({}, {"individual": ["c"], "date": ["2020-05-01"]}, {}, "does not say when its sessions were"),
        ({"removed": [0, 1, 0]}, {"individual": ["b"], "session": [3]}, {}, "'b' was removed"),
        ({"sex": ["f", "m", "m"]}, {"individual": ["c"], "session": [1], "sex": ["F"]}, {}, "'c' has sex 'm'"),
        ({"age_at_marking": [0, None, 1]}, None, {"formula": "phi ~ age"}, "age of animal 'b' cannot be known"),
        ({"w1": [1, None, 2], "w2": [1, 2, None], "w3": [3, 1, 2]}, None, {"formula": "phi ~ w"}, "'c' in session 2"),
        ({}, None, {"formula": "p ~ fixed(0, session=2)"}, "animal 'a' cannot happen"),
        ({}, None, {"priors": {"p": 0}}, "'a', 'b' cannot happen"),
        ({}, None, {"formula": "p ~ fixed(0, session=7)"}, "never 7"),
        ({}, None, {"formula": "p ~ marked"}, "constant"),
        ({}, None, {"formula": "phi ~ state"}, "no states"),
        ({}, None, {"formula": "leave ~ T"}, "emigration="),
        ({}, None, {"formula": "recovery ~ T"}, "with_recoveries"),
    ],
)
def test_a_faulty_life_is_refused_with_its_cause(columns, deaths, options, message):
    def build():
        data = scr.read_histories(BIRDS | columns)
        scr.cjs(data.with_recoveries(deaths) if deaths else data, **options)

    with pytest.raises(scr.DataError, match=message):
        build()


def test_ages_are_refused_where_unmarked_animals_count():
    with pytest.raises(scr.DataError, match=r"cannot be known.*fit cjs"):
        scr.jolly_seber(scr.read_histories(BIRDS), formula="phi ~ age")
