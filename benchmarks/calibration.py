"""Simulation-based calibration of every factory: python -m benchmarks.calibration [NAME ...]

Each replicate draws the parameters from the priors, simulates a survey and fits it under the same priors.
If all is right, the truth's rank among the draws is uniform. An interrupted run resumes.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import expit
from scipy.stats import kstest
from tqdm import tqdm

import scr_models as scr
from benchmarks.shared import grid, show

TRAPS = grid(5, 100)
SPACE = scr.StateSpace.from_buffer(TRAPS, 240, spacing=40).with_covariates(
    ridge=lambda x, y: np.sin(x / 130) + np.cos(y / 170)
)
M = 150
PSI, P, SLOPE = (pm.Beta, 6, 9), (pm.Beta, 6, 14), (pm.Normal, 0, 0.5)
SIGMA, LAM0, SIGMA_P = (pm.Gamma, 40, 0.6), (pm.Gamma, 8, 25), (pm.Gamma, 8, 8)
SPREAD = (pm.HalfNormal, 0.7)
RESPONSES = {"p_coef": "caught_last", "lam0_coef": "marked_here"}
HISTORIES = partial(scr.simulate_histories, occasions=6)
CAPTURES = partial(scr.simulate_captures, TRAPS, SPACE, occasions=5)
DISTANCES = partial(scr.simulate_distances, width=150, effort=10)


@dataclass(frozen=True)
class Case:
    simulator: Callable[..., Any]
    factory: Callable[..., pm.Model]
    laws: dict[str, tuple[Any, ...]]
    shared: dict[str, Any] = field(default_factory=dict)  # the options of both the simulator and the factory
    n_slopes: int = 1
    size: str = "N"

    def priors(self) -> dict[str, Any]:
        return {name: law.dist(*values) for name, (law, *values) in ({"psi": PSI} | self.laws).items()}

    def simulate(self, seed: int) -> tuple[Any, dict[str, float]]:
        truth = self.drawn(rng := np.random.default_rng(seed))
        psi = truth.pop("psi")
        truth[self.size] = rng.binomial(M, psi)
        return self.survey(truth, rng), self.scored(truth) | {"psi": psi}

    def drawn(self, rng: np.random.Generator) -> dict[str, Any]:
        sizes = {name: self.n_slopes if "_coef" in name else 1 for name in self.priors()}
        return {
            name: pm.draw(prior, sizes[name], random_seed=rng, mode="FAST_COMPILE")
            for name, prior in self.priors().items()
        }

    def survey(self, truth: dict[str, Any], rng: np.random.Generator) -> Any:
        return self.simulator(truth, seed=rng, **self.shared)

    def scored(self, truth: dict[str, Any]) -> dict[str, float]:
        """Of several slopes, the first."""
        first_term = {"p_coef": "t[T.2]" if self.n_slopes > 1 else "b", "D_coef": "ridge", "cost_coef": "ridge"}
        first_term |= {"p_identified_coef": "T", "lam0_coef": "bk", "p0_coef": "mass", "use_coef": "ridge"}
        named = str(self.shared.get("formula"))
        first_term |= {"phi_coef": "state[T.B]" if "state" in named else "I(age > 0)" if "age" in named else "ridge"}
        first_term |= {"size_coef": "ridge"} | ({"p0_coef": "distance"} if "independence" in self.shared else {})
        first_term |= {"p0_coef": "skill"} if "skill" in named else {}
        first_term |= {name: term for name, term in RESPONSES.items() if term in named}
        return {
            f"{name}[{first_term[name]}]" if name in first_term else name: float(np.ravel(value)[0])
            for name, value in truth.items()
        }

    def model(self, data: Any) -> pm.Model:
        return self.factory(data, M=M, priors=self.priors(), **self.shared)


def with_mass(truth: dict[str, Any], **options: Any) -> scr.Histories:
    rest = {name: value for name, value in truth.items() if not name.startswith("mass")}
    mass = pm.Normal.dist(truth["mass_mu"], truth["mass_sd"])
    return HISTORIES(rest, formula="p0 ~ mass", covariates={"mass": mass}, **options)


class ChangingSexRatio(Case):
    """Two sessions. The slopes are those of males, of the second session, and of both."""

    def simulate(self, seed: int) -> tuple[Any, dict[str, float]]:
        (data, animals), truth = super().simulate(seed)
        truth["N[1]"] = float((animals["session"] == "1").sum())
        truth["N_by_class[2, m]"] = float(((animals["session"] == "2") & (animals["sex"] == "m")).sum())
        return data, truth

    def scored(self, truth: dict[str, Any]) -> dict[str, float]:
        males, _, change = truth["D_coef"]
        shares = {"sex_share[1, m]": expit(males), "sex_share[2, m]": expit(males + change)}
        return shares | {"D_coef[sex[T.m]:session[T.2]]": change}


class OverTheYears(Case):
    """It scores the population of the second session too."""

    def simulate(self, seed: int) -> tuple[Any, dict[str, float]]:
        (data, animals), truth = super().simulate(seed)
        return data, truth | {"N[2]": float((animals["session"] == "2").sum())}


class WithoutM(Case):
    def priors(self) -> dict[str, Any]:
        return {name: law.dist(*values) for name, (law, *values) in self.laws.items()}

    def simulate(self, seed: int) -> tuple[Any, dict[str, float]]:
        truth = self.drawn(rng := np.random.default_rng(seed))
        return self.survey(truth, rng), self.scored(truth)

    def model(self, data: Any) -> pm.Model:
        return self.factory(data, priors=self.priors(), **self.shared)


class Ringing(WithoutM):
    """It scores the transitions too."""

    def drawn(self, rng: np.random.Generator) -> dict[str, Any]:
        truth = super().drawn(rng)
        return truth | {name: np.squeeze(truth[name]) for name in truth if "_coef" not in name}

    def scored(self, truth: dict[str, Any]) -> dict[str, float]:
        moves = {"transition[A, B]": truth["transition"][0, 1]} if "transition" in truth else {}
        moves |= {f"{name}[A]": truth[name][0] for name in truth if name.endswith("_state")}
        plain = {name: value for name, value in truth.items() if name != "transition" and not name.endswith("_state")}
        return super().scored(plain) | moves


class PartlyMarked(Case):
    """With `marked`, those animals are there beside the unmarked."""

    def simulate(self, seed: int) -> tuple[Any, dict[str, float]]:
        truth, marked = self.drawn(rng := np.random.default_rng(seed)), self.shared.get("marked", 0)
        psi = truth.pop("psi")
        truth["N"] = marked + rng.binomial(M - marked, psi)
        return self.survey(truth, rng), self.scored(truth) | {"psi": psi}

    def model(self, data: Any) -> pm.Model:
        return self.factory(
            data.sightings, data.counts, SPACE, marking=data.marking, M=M, priors=self.priors(), **self.shared
        )


class NaturallyMarked(Case):
    def survey(self, truth: dict[str, Any], rng: np.random.Generator) -> Any:
        return self.simulator({name: np.squeeze(value) for name, value in truth.items()}, marked="natural", seed=rng)

    def model(self, data: Any) -> pm.Model:
        return self.factory(data.sightings, data.counts, SPACE, marked="natural", M=M, priors=self.priors())


class Adjusted(Case):
    """What was counted is twice the animals, give or take."""

    def simulate(self, seed: int) -> tuple[Any, dict[str, float]]:
        data, truth = super().simulate(seed)
        rate = pm.draw(self.rate(), random_seed=seed + 1, mode="FAST_COMPILE")
        return data, truth | {"N": truth["N"] / rate}

    @staticmethod
    def rate() -> Any:
        return pm.Gamma.dist(20, 10)

    def model(self, data: Any) -> pm.Model:
        return self.factory(data, M=M, priors=self.priors(), multipliers={"rate": self.rate()}, **self.shared)


RESIGHTINGS = partial(scr.simulate_mark_resight, TRAPS, SPACE, occasions=5)
TRANSECTS = partial(scr.simulate_distances, width=150, effort=[0.5] * 40, sites={"ridge": np.sin(np.arange(40))})
BY_TRANSECT = {"sigma": SIGMA, "D_coef": SLOPE, "E_N": (pm.Gamma, 10, 0.05)}
OBSERVERS = {"p0": (pm.Beta, 14, 5), "p0_coef": (pm.Normal, -0.012, 0.004)}
VITAL = {"phi": (pm.Beta, 14, 6), "f": (pm.Gamma, 10, 30)}
YEARS = partial(
    scr.simulate_open, TRAPS, SPACE, occasions={1: 4, 2: 4, 4: 4}, detector="multi", removal=0.02, population=True
)
RELEASES = partial(scr.simulate_open_histories, sessions=6, releases=[40] * 5 + [0])
RINGED = {"p": (pm.Beta, 8, 10), "phi": VITAL["phi"]}
STATES = {"phi_coef": SLOPE, "transition": (pm.Dirichlet, np.array([[6.0, 3], [3, 6]]))}
AWAY = {"leave": (pm.Beta, 4, 12), "stay_away": (pm.Beta, 6, 6)}
PLOTS = {
    "trap": [*"AAAAAA", *"BBB"],
    "x": [0, 250, 250, 100, 100, 0, 200, 400, 400],
    "y": [0, 0, 100, 100, 400, 400, 400, 400, 150],
}
TRAIL = {"trap": "A", "x": [0, 400, 350, 0, 50, 400], "y": [0, 50, 200, 230, 400, 400]}
MIXED = {"p0": (pm.Beta, 8, 14), "sigma_p": SIGMA_P}
SPATIAL, HAZARD = {"p0": P, "sigma": SIGMA}, {"lam0": LAM0, "sigma": SIGMA}
DISCRETE = partial(scr.scr_discrete, space=SPACE)


class Together(WithoutM):
    """Cameras, nets and transects. The transects follow the expected density, so the number of animals is Poisson."""

    def survey(self, truth: dict[str, Any], rng: np.random.Generator) -> Any:
        start = {"N": 50, "lam0": 0.3, "sigma": 60}
        plans = {
            "cameras": scr.simulate_captures(TRAPS, SPACE, start, occasions=3, detection="halfnormal_hazard", seed=0),
            "nets": scr.simulate_captures(TRAPS[::3], SPACE, start, occasions=3, detector="multi", seed=0),
            "lines": scr.simulate_distances(
                {"D": 99, "sigma": 60},
                width=150,
                effort=[0.4] * 6,
                sites={"ridge": np.quantile(SPACE.covariates["ridge"], np.linspace(0.1, 0.9, 6))},
                seed=0,
            ),
        }
        surveys, animals = self.simulator(plans, SPACE, truth, seed=rng, population=True, **self.shared)
        truth["N"] = len(animals)
        return surveys


class Unlinked(Case):
    """Unmarked counts at cameras, beside nets and transects that have animals of their own at the same density."""

    def simulate(self, seed: int) -> tuple[Any, dict[str, float]]:
        truth = self.drawn(rng := np.random.default_rng(seed))
        psi, start = truth.pop("psi"), {"N": 50, "lam0": 0.3, "sigma": 60}
        plans = {
            "nets": scr.simulate_captures(TRAPS[::3], SPACE, start, occasions=3, detector="multi", seed=0),
            "lines": scr.simulate_distances({"D": 99, "sigma": 60}, width=150, effort=[0.4] * 6, seed=0),
        }
        of_others = {name: value for name, value in truth.items() if name != "lam0_cameras"} | {"E_N": M * psi}
        own = {"N": rng.binomial(M, psi), "lam0": truth["lam0_cameras"], "sigma": truth["sigma"]}
        surveys = {"cameras": scr.simulate_counts(TRAPS, SPACE, own, occasions=5, seed=rng)}
        surveys |= self.simulator(plans, SPACE, of_others, seed=rng)
        return surveys, self.scored(truth | {"N": own["N"], "psi": psi})


class Staged(Ringing):
    """An open population with states, of which it scores the second session's size too."""

    def simulate(self, seed: int) -> tuple[Any, dict[str, float]]:
        truth = self.drawn(rng := np.random.default_rng(seed))
        data, animals = self.survey(truth, rng)
        scored = self.scored({name: value for name, value in truth.items() if name != "E_N_super"})
        return data, scored | {"E_N_super": truth["E_N_super"], "N[2]": float((animals["session"] == "2").sum())}

    def model(self, data: Any) -> pm.Model:
        priors = self.priors()
        priors["E_N_total"] = priors.pop("E_N_super")
        return self.factory(data, M=np.inf, priors=priors, **self.shared)


def monitoring(truth: dict[str, Any], **options: Any) -> Any:
    """Cameras, nets and transects over three years."""
    start = {"N_super": 50, "lam0": 0.3, "sigma": 60, "phi": 0.7, "f": 0.3}
    years = partial(scr.simulate_open, occasions={1: 3, 2: 3, 3: 3}, seed=0)
    x, y = SPACE.xy[::37][:12].T
    table = {"transect": range(12), "effort": 0.4, "year": [1, 2, 3] * 4, "x": x, "y": y}
    plans = {
        "cameras": years(TRAPS, SPACE, start, detector="count"),
        "nets": years(TRAPS[::3], SPACE, start, detector="multi"),
        "lines": scr.read_distances({"transect": [0], "distance": [10]}, transects=table, width=150),
    }
    return scr.simulate_open(plans, SPACE, truth, population=True, **options)


class Pooled(Case):
    """Resightings at cameras, and the presence of any of the same animals at track plates."""

    def survey(self, truth: dict[str, Any], rng: np.random.Generator) -> Any:
        start = {"N": 50, "lam0": 0.3, "sigma": 60, "p_identified": 0.7, "marked_share": 0.5}
        resightings = RESIGHTINGS(start, marked="natural", seed=0)._asdict() | {"marked": "natural"}
        del start["p_identified"], start["marked_share"]
        plates = scr.simulate_counts(TRAPS[::2], SPACE, start, occasions=5, detector="presence", seed=0)
        truth = {name: value if "_coef" in name else np.squeeze(value) for name, value in truth.items()}
        return self.simulator({"cameras": resightings, "plates": plates}, SPACE, truth, seed=rng, **self.shared)


def two_counts(truth: dict[str, Any], **options: Any) -> Any:
    start = {"N": 50, "lam0": 0.3, "sigma": 60}
    plans = {
        name: scr.simulate_counts(traps, SPACE, start, occasions=3, seed=0)
        for name, traps in {"cameras": TRAPS, "plates": TRAPS[::2]}.items()
    }
    return scr.simulate_integrated(plans, SPACE, truth, **options)


OPEN = partial(scr.scr_open, space=SPACE, movement="static")
IN_SPACE = partial(scr.simulate_open, TRAPS, SPACE, occasions={1: 4, 2: 4, 3: 4, 4: 4}, detector="count")
WHOLE = {"E_N_super": (pm.Gamma, 30, 0.3)} | VITAL
ENTRY_STATE = {"entry_state": (pm.Dirichlet, np.array([6.0, 3]))}
CLASSIFIED = {"p_classified": (pm.Beta, 9, 4)}
MONITORED = {"lam0_cameras": LAM0, "lam0_nets": LAM0, "sigma": SIGMA, "sigma_lines": SIGMA}
CROWDED = {"f": (pm.Gamma, 15, 25), "f_density": (pm.Normal, -1, 0.4), "phi_density": (pm.Normal, -0.5, 0.4)}
CASES = {
    "m0": Case(HISTORIES, scr.m0, {"p": P}),
    "mt": Case(partial(HISTORIES, formula="p ~ t"), scr.mt, {"p": P, "p_coef": SLOPE}, n_slopes=5),
    "mb": Case(partial(HISTORIES, formula="p ~ b"), scr.mb, {"p": P, "p_coef": SLOPE}),
    "mh": Case(HISTORIES, scr.mh, MIXED),
    "mh_beta": Case(HISTORIES, scr.mh, MIXED, {"mixture": "beta"}),
    "mh_finite": Case(HISTORIES, scr.mh, MIXED | {"share": (pm.Beta, 4, 4)}, {"mixture": "finite"}),
    "individual_covariate": Case(
        with_mass,
        partial(scr.individual_covariate, covariate="mass"),
        {"p0": P, "p0_coef": SLOPE, "mass_mu": SLOPE, "mass_sd": (pm.Gamma, 20, 20)},
    ),
    "distance_sampling": Case(DISTANCES, scr.distance_sampling, {"sigma": SIGMA}),
    "scr0": Case(partial(CAPTURES, continuous=True), partial(scr.scr0, buffer=240), SPATIAL),
    "scr_discrete": Case(
        partial(CAPTURES, detector="multi", removal=0.05),
        DISCRETE,
        HAZARD | {"lam0_coef": SLOPE},
        {"formula": "lam0 ~ bk"},
    ),
    "scr_inhomogeneous": Case(
        CAPTURES, partial(scr.scr_inhomogeneous, space=SPACE), SPATIAL | {"D_coef": SLOPE}, {"formula": "D ~ ridge"}
    ),
    "scr_cost": Case(
        partial(CAPTURES, detector="count"), DISCRETE, HAZARD | {"cost_coef": SLOPE}, {"formula": "cost ~ ridge"}
    ),
    "occasion_effects": Case(HISTORIES, scr.m0, {"p": P, "p_sd": SPREAD}, {"formula": "p ~ (1 | t)"}),
    "trap_effects": Case(CAPTURES, DISCRETE, SPATIAL | {"p0_sd": SPREAD}, {"formula": "p0 ~ (1 | trap)"}),
    "smooth": Case(CAPTURES, DISCRETE, SPATIAL | {"D_smooth_sd": SPREAD}, {"formula": "D ~ s(x, y, k=12)"}),
    "sex_ratio": ChangingSexRatio(
        partial(CAPTURES, occasions={1: 5, 2: 5}, covariates={"sex": ["f", "m"]}, population=True),
        DISCRETE,
        SPATIAL | {"D_coef": SLOPE},
        {"formula": "D ~ sex * session"},
        n_slopes=3,
    ),
    "spatial_counts": Case(
        partial(scr.simulate_counts, TRAPS, SPACE, occasions=5), partial(scr.spatial_counts, space=SPACE), HAZARD
    ),
    "cjs": WithoutM(
        partial(scr.simulate_open_histories, sessions=5, releases=[30, 20, 20, 20, 0]),
        scr.cjs,
        {"p": P, "phi": VITAL["phi"]},
        {"times": [0, 1, 3, 4, 4.5]},
    ),
    "jolly_seber": OverTheYears(
        partial(scr.simulate_open_histories, sessions=5, occasions=3, removal=0.02, population=True),
        scr.jolly_seber,
        {"p": P} | VITAL,
        size="N_super",
    ),
    **{
        f"scr_open_{movement}": OverTheYears(
            YEARS,
            partial(scr.scr_open, space=SPACE),
            HAZARD | VITAL | ({"dispersal": (pm.Gamma, 10, 0.2)} if movement in ("normal", "exponential") else {}),
            {"movement": movement},
            size="N_super",
        )
        for movement in ("static", "independent", "normal", "exponential")
    },
    "ages_and_trap_response": Ringing(
        RELEASES,
        scr.cjs,
        RINGED | {"phi_coef": SLOPE, "p_coef": SLOPE},
        {"formula": ["phi ~ I(age > 0)", "p ~ caught_last"]},
    ),
    "transients": Ringing(RELEASES, partial(scr.cjs, transients=True), RINGED | {"transient": P}),
    "animal_effects": Ringing(RELEASES, scr.cjs, RINGED | {"p_sd": SIGMA_P}, {"formula": "p ~ (1 | individual)"}),
    "autoregression": Ringing(
        RELEASES,
        scr.cjs,
        RINGED | {"phi_sd": SPREAD, "phi_rho": (pm.Uniform, -1, 1)},
        {"formula": "phi ~ ar1(session)"},
    ),
    "random_walk": Ringing(RELEASES, scr.cjs, RINGED | {"phi_sd": SPREAD}, {"formula": "phi ~ rw(session)"}),
    "changing_covariate": Ringing(
        partial(RELEASES, covariates={f"ridge_{k}": pm.Bernoulli.dist(0.5) for k in range(1, 7)}),
        scr.cjs,
        RINGED | {"phi_coef": SLOPE},
        {"formula": "phi ~ ridge"},
    ),
    "states": Ringing(partial(RELEASES, states="AB"), scr.cjs, RINGED | STATES, {"formula": "phi ~ state"}),
    "emigration": Ringing(partial(RELEASES, occasions=3), scr.cjs, RINGED | AWAY, {"emigration": "markov"}),
    "recoveries": Ringing(partial(RELEASES, after_last=True), scr.cjs, RINGED | {"recovery": P}),
    "states_emigration_recoveries": Ringing(
        partial(RELEASES, occasions=3, states="AB"),
        scr.cjs,
        RINGED | STATES | AWAY | {"recovery": P},
        {"formula": "phi ~ state", "emigration": "markov"},
    ),
    "jolly_seber_emigration_recoveries": OverTheYears(
        partial(scr.simulate_open_histories, sessions=5, occasions=3, removal=0.02, unmarked=True, population=True),
        scr.jolly_seber,
        {"p": P, "recovery": P} | VITAL | AWAY,
        {"emigration": "markov"},
        size="N_super",
    ),
    "scr_open_recoveries_habitat": OverTheYears(
        partial(YEARS, unmarked=True),
        partial(scr.scr_open, space=SPACE),
        HAZARD | VITAL | {"recovery": (pm.Beta, 8, 8), "phi_coef": SLOPE, "lam0_coef": SLOPE},
        {"formula": ["phi ~ ridge", "lam0 ~ marked_here"]},
        size="N_super",
    ),
    "unknown_states": Ringing(
        partial(RELEASES, states="AB"),
        scr.cjs,
        RINGED | STATES | CLASSIFIED | {"first_state": ENTRY_STATE["entry_state"]},
        {"formula": "phi ~ state"},
    ),
    "known_fates": Staged(
        partial(scr.simulate_open_histories, sessions=5, collars=0.3, population=True), scr.jolly_seber, RINGED | WHOLE
    ),
    "entries": Staged(
        partial(scr.simulate_open_histories, sessions=5, population=True),
        partial(scr.jolly_seber, recruitment="entry"),
        RINGED | {"E_N_super": WHOLE["E_N_super"], "entry": (pm.Gamma, 6, 12)},
    ),
    "density_dependence": Staged(
        partial(scr.simulate_open_histories, sessions=7, population=True),
        scr.jolly_seber,
        RINGED | CROWDED | {"E_N_super": (pm.Gamma, 30, 0.05)},
        {"formula": ["f ~ density", "phi ~ density"]},
    ),
    "spatial_cjs": Ringing(
        partial(IN_SPACE, releases=[20, 15, 15, 5], movement="normal"),
        partial(OPEN, given="first_capture", transients=True, movement="normal"),
        HAZARD | {"phi": VITAL["phi"], "transient": P, "phi_coef": SLOPE, "dispersal": (pm.Gamma, 10, 0.2)},
        {"formula": "phi ~ I(age > 0)"},
    ),
    "scr_open_emigration": Staged(
        partial(IN_SPACE, population=True), OPEN, HAZARD | WHOLE | AWAY, {"emigration": "markov"}
    ),
    "scr_open_states": Staged(
        partial(IN_SPACE, states="AB", population=True),
        OPEN,
        HAZARD | WHOLE | STATES | ENTRY_STATE,
        {"formula": "phi ~ state"},
    ),
    "scr_open_surveys": Staged(
        monitoring,
        partial(scr.scr_open, space=SPACE, counts="poisson"),
        MONITORED | WHOLE | {"D_coef": SLOPE, "dispersal": (pm.Gamma, 10, 0.2)},
        {"formula": "D ~ ridge", "movement": "normal"},
    ),
    "unknown_states_emigration_fates_in_space": Staged(
        partial(IN_SPACE, states="AB", collars=0.3, population=True),
        OPEN,
        HAZARD | WHOLE | ENTRY_STATE | CLASSIFIED | {"transition": STATES["transition"], "leave": AWAY["leave"]},
        {"emigration": "random"},
    ),
    "surveys_density_recoveries": Staged(
        monitoring,
        partial(OPEN, counts="poisson"),
        MONITORED | WHOLE | {"f_density": CROWDED["f_density"], "recovery": (pm.Beta, 8, 8)},
        {"formula": "f ~ density"},
    ),
    "surveys_entries_emigration": Staged(
        monitoring,
        partial(OPEN, counts="poisson", recruitment="entry"),
        MONITORED | {"E_N_super": WHOLE["E_N_super"], "phi": VITAL["phi"], "entry": (pm.Gamma, 6, 12)} | AWAY,
        {"emigration": "markov"},
    ),
    "plots": Case(
        partial(scr.simulate_searches, PLOTS, SPACE, occasions=6, detector="multi"),
        DISCRETE,
        HAZARD | {"lam0": (pm.Gamma, 8, 8)},
    ),
    "trail": Case(partial(scr.simulate_searches, TRAIL, SPACE, occasions=5, shape="line"), DISCRETE, HAZARD),
    "telemetry": Case(partial(CAPTURES, collars=4, fixes=8), DISCRETE, SPATIAL),
    "selection": Case(
        partial(CAPTURES, collars=4, fixes=15, linked=False),
        DISCRETE,
        HAZARD | {"use_coef": SLOPE},
        {"formula": "use ~ ridge"},
    ),
    "presence": Case(
        partial(scr.simulate_counts, TRAPS, SPACE, occasions=5, detector="presence"),
        partial(scr.spatial_counts, space=SPACE),
        HAZARD | {"D_coef": SLOPE},
        {"formula": "D ~ ridge"},
    ),
    "mark_resight": PartlyMarked(
        partial(RESIGHTINGS, marking_traps=TRAPS[::3], marking_detector="multi"),
        scr.mark_resight,
        HAZARD | {"lam0_marking": LAM0},
    ),
    "random_marks": PartlyMarked(RESIGHTINGS, scr.mark_resight, HAZARD, {"marked": 20}),
    "cosines": Adjusted(DISTANCES, scr.distance_sampling, {"sigma": SIGMA}, {"adjustments": [2]}),
    "uniform_cosines": Adjusted(DISTANCES, scr.distance_sampling, {}, {"detection": "uniform", "adjustments": [1, 2]}),
    "polynomial": Case(
        DISTANCES, scr.distance_sampling, {"sigma": SIGMA}, {"adjustments": [4], "series": "polynomial"}
    ),
    "hermite": Case(DISTANCES, scr.distance_sampling, {"sigma": SIGMA}, {"adjustments": [4], "series": "hermite"}),
    "visits": WithoutM(
        partial(TRANSECTS, visits=3),
        scr.distance_sampling,
        BY_TRANSECT | {"available": (pm.Beta, 9, 6)},
        {"formula": "D ~ ridge", "counts": "poisson"},
    ),
    "negative_binomial_visits": WithoutM(
        partial(TRANSECTS, visits=3),
        scr.distance_sampling,
        BY_TRANSECT | {"available": (pm.Beta, 9, 6), "dispersion": (pm.Gamma, 4, 2)},
        {"formula": "D ~ ridge", "counts": "negative_binomial"},
    ),
    "observers_experience": Case(
        partial(DISTANCES, observers="independent", covariates={f"skill_{k}": pm.Bernoulli.dist(0.5) for k in (1, 2)}),
        partial(scr.distance_sampling, covariates={f"skill_{k}": pm.Bernoulli.dist(0.5) for k in (1, 2)}),
        {"p0": OBSERVERS["p0"], "p0_coef": SLOPE, "sigma": (pm.Gamma, 40, 0.4)},
        {"formula": "p0 ~ skill"},
    ),
    "transects": WithoutM(TRANSECTS, scr.distance_sampling, BY_TRANSECT, {"formula": "D ~ ridge"}),
    "negative_binomial": WithoutM(
        TRANSECTS,
        scr.distance_sampling,
        BY_TRANSECT | {"dispersion": (pm.Gamma, 4, 2)},
        {"formula": "D ~ ridge", "counts": "negative_binomial"},
    ),
    **{
        f"{design}_observers_{independence}": Case(
            partial(DISTANCES, observers=design, **reading),
            scr.distance_sampling,
            OBSERVERS | ({"sigma": (pm.Gamma, 40, 0.4)} if independence == "point" else {}),
            {"independence": independence},
        )
        for design, independence, reading in [
            ("independent", "point", {}),
            ("independent", "full", {"transect": "point", "effort": 200, "bins": [0, 50, 100, 150]}),
            ("trial", "point", {}),
            ("removal", "point", {}),
        ]
    },
    "group_sizes": WithoutM(
        partial(TRANSECTS, formula=["D ~ ridge", "size ~ ridge"]),
        partial(scr.distance_sampling, formula=["D ~ ridge", "size ~ ridge"]),
        BY_TRANSECT | {"companions": (pm.Gamma, 8, 2), "size_coef": SLOPE, "size_dispersion": (pm.Gamma, 6, 3)},
    ),
    "flanks": Case(
        partial(CAPTURES, flanks=True, detection="halfnormal_hazard"),
        partial(DISCRETE, detection="halfnormal_hazard"),
        HAZARD | {"lam0": (pm.Gamma, 8, 16)},
    ),
    "unidentified": Case(partial(CAPTURES, detector="count"), DISCRETE, HAZARD | {"p_identified": (pm.Beta, 9, 6)}),
    "natural_marks": NaturallyMarked(
        RESIGHTINGS, scr.mark_resight, HAZARD | {"marked_share": (pm.Beta, 8, 8), "p_identified": (pm.Beta, 12, 3)}
    ),
    "bursts": Case(
        partial(CAPTURES, detector="count"),
        partial(DISCRETE, counts="negative_binomial"),
        HAZARD | {"dispersion": (pm.Gamma, 6, 6)},
    ),
    "integrated": Together(
        scr.simulate_integrated,
        partial(scr.integrated, space=SPACE, M=np.inf),
        {
            "E_N": (pm.Gamma, 30, 0.4),
            "p0_cameras": P,
            "lam0_nets": (pm.Gamma, 8, 25),
            "sigma": SIGMA,
            "sigma_lines": SIGMA,
            "D_coef": SLOPE,
        },
        {"formula": "D ~ ridge"},
    ),
    "integrated_counts": Unlinked(
        scr.simulate_integrated,
        partial(scr.integrated, space=SPACE),
        {"lam0_cameras": LAM0, "lam0_nets": LAM0, "sigma": SIGMA, "sigma_lines": SIGMA},
    ),
    "two_counts": Case(
        two_counts, partial(scr.integrated, space=SPACE), {"lam0_cameras": LAM0, "lam0_plates": LAM0, "sigma": SIGMA}
    ),
    "resightings_and_presence": Pooled(
        scr.simulate_integrated,
        partial(scr.integrated, space=SPACE),
        {"lam0_cameras": LAM0, "lam0_plates": LAM0, "sigma": SIGMA, "marked_share": (pm.Beta, 8, 8)}
        | {"p_identified": (pm.Beta, 12, 3), "p_identified_coef": SLOPE},
        {"formula": "p_identified ~ T"},
    ),
    "point_process": Case(
        partial(scr.simulate_points, SPACE),
        partial(scr.point_process, space=SPACE),
        {"D_coef": SLOPE},
        {"formula": "D ~ ridge"},
    ),
}


def calibrate(name: str, replicates: int, folder: Path) -> dict[str, Any]:
    case = CASES[name]
    study = scr.simulation_study(
        case.simulate, case.model, replicates=replicates, path=folder / name, progressbar=False, chains=2, draws=400
    )
    ranks = study.results.groupby("quantity")["rank"]
    uniform = ranks.apply(lambda values: kstest(values, "uniform").pvalue)
    N = next(name for name in ("N", "N[1]", "N[2]", "E_N", "phi") if name in uniform)
    return {
        "replicates": study.summary.loc[N, "replicates"],
        "coverage of N": study.summary.loc[N, "coverage"],
        "p, ranks of N": uniform[N],
        "least coverage": study.summary["coverage"].min(),
        "least p": uniform.min(),
        "failures": len(study.failures),
        "of": f"{uniform.idxmin()}, among {len(uniform)}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out/calibration"))
    options = parser.parse_args()
    show({name: calibrate(name, options.replicates, options.out) for name in tqdm(options.names)})
