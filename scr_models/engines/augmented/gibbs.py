"""One step of the chain: the hidden visits, the parameters' Hamiltonian move, the compiled moves, and last of all psi.

A level whose prior stands alone is moved by the compiled code, and psi is then summed out.
Every other variable, a user's own too, gets the Hamiltonian move.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.spatial import KDTree
from scipy.special import expit, gammaln, xlog1py, xlogy

from scr_models.engines.augmented.columns import Columns
from scr_models.engines.augmented.graph import LATENT, RECORDS
from scr_models.engines.augmented.latent import Nearness, Records, Visits
from scr_models.engines.augmented.layout import LAM0, SHARE, Given
from scr_models.engines.augmented.levels import NOT_MOVED, common_prior, level_of, prior_table, redrawn
from scr_models.engines.augmented.memory import ChainMemory, fixed_parts
from scr_models.engines.augmented.nearness import REACH
from scr_models.engines.augmented.psi import Inclusion
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.detection import LOG_HAZARD
from scr_models.likelihood.sampling import pick
from scr_models.model.graph import parameter_tensors
from scr_models.model.protocols import ended
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import to_link, untraced
from scr_models.parameters.priors import prior_draws
from scr_models.samplers.leapfrog import moved
from scr_models.samplers.peaks import Density, local_root
from scr_models.sampling.conditional import Arrays, Conditional, other_terms, parents_of
from scr_models.surveys.counts.survey import pooled_surveys
from scr_models.surveys.counts.visits import UNIDENTIFIED
from scr_models.surveys.traps.blurring import identified_by_setting

# The anonymous animals' moves in one step, at the least and for each of them; by whether known animals pin sigma down.
MOVES = {False: (3600, 30), True: (1500, 10)}
SIGMA_MOVES = {False: 1, True: 2}  # in as many moves as there are animals; each costs as much as a move of them all
SHIFTS = 4  # of each known animal in one step
ROUNDS = {False: 4, True: 2}  # the parts that a step's moves come in, where they depend on what is drawn between
LEARNING = (0, 3, 10, 30, 80)  # the steps at which the scales of the Hamiltonian move are learnt; all tuning ends then
CURVES = ("intercept", "log_sigma", "log_shape")
LINKS = ("log", "log", "log", "logit")  # of the levels


def _log_shares(share: Tensor) -> Tensor:
    return pt.log(pt.maximum(pt.stack([1 - share, share]).astype("float64"), 1e-300))


@dataclass
class Tuning:
    anonymous: float  # their usual number, which sets that of the moves
    sigma_step: float = 0.1
    root: np.ndarray = field(default_factory=lambda: np.zeros(0))
    steps: int = 0


@dataclass
class CountState:
    memory: ChainMemory
    x: np.ndarray  # the variables of the Hamiltonian move, on PyMC's own scale
    own_logs: np.ndarray  # of what multiplies the common lam0 in each survey
    tuning: Tuning
    quantities: Arrays | None = None  # at x, once the memory has been given them
    values: Arrays = field(default_factory=dict)  # of the free variables, after a step

    @property
    def N(self) -> int:
        return int(self.memory.animals.N[0])


class Gibbs:
    @untraced()
    def __init__(self, model: pm.Model, spec: Specification) -> None:
        self.model = model
        self.columns = Columns(pooled_surveys(spec))
        self.survey = self.columns.surveys[0]
        self.records = Records(self.columns)
        self.M = int(spec.size.M)
        self.n_marked = spec.size.n
        arrays = [survey.array for survey in self.columns.surveys]
        self.baselines = [level_of(array.baseline) if array.rule.scale == LOG_HAZARD else "" for array in arrays]
        sigmas = {level_of(array.predictors["sigma"]) for array in arrays}
        sigma = "" if len(sigmas) > 1 else sigmas.pop()
        self.levels = "" if arrays[1:] else self.baselines[0], "lam0_marking", sigma, "marked_share"
        values = parameter_tensors(model, spec)
        self.alone = self._standing_alone([*self.baselines, *self.levels[1:], "psi"], values)
        if not set(self.baselines) <= set(self.alone):  # no one factor can then move them all
            self.alone = [name for name in self.alone if name not in self.baselines]
        self._own_priors = [prior_table(model[name]) for name in self.baselines if arrays[1:] and name in self.alone]
        self._priors = [
            prior_table(model[name], link) if name in self.alone else NOT_MOVED
            for name, link in zip(self.levels, LINKS, strict=True)
        ]
        self.hamiltonian = Conditional(
            model, spec, {*self._of_animals, *self.alone}, self._quantities(values, self.alone)
        )
        self._fixed = fixed_parts(self.columns, self.records, self.M)
        self._first = self.hamiltonian.quantities(self.hamiltonian.start)
        self._steady: Arrays = {}
        # The known animals were seen at other traps often enough for the chain to mix quickly.
        self._pins_sigma = (
            len(set(zip(self.records.animal, map(tuple, self.columns.xy[self.records.column]), strict=True)))
            >= self.n_marked + 10
        )

        sizes = np.arange(self.n_marked, self.M + 1)
        real = sizes - self.survey.n_certain
        self._log_ways = -gammaln(real + 1) - gammaln(self.M - sizes + 1)
        self._log_orders = gammaln(sizes + 1) - gammaln(sizes - self.n_marked + 1)
        self._inclusion = Inclusion(model["psi"], real[-1], real[0]) if "psi" in self.alone else None
        psi = spec.fixed.get("psi", 0.5)
        self._log_chances = (
            self._inclusion.log_chances if self._inclusion else xlogy(real, psi) + xlog1py(self.M - sizes, -psi)
        )

    @property
    def _of_animals(self) -> set[str]:
        """The model's variables that the animals and their records are."""
        return {*LATENT, *RECORDS, *(ended("y", survey.name) for survey in self.columns.surveys[1:])}

    def _quantities(self, values: dict[str, Tensor], alone: list[str]) -> dict[str, Tensor]:
        """All that the moves take from the variables of the Hamiltonian move."""
        survey = self.survey
        values = values | {
            name: pt.constant(0.5 if name in ("psi", "marked_share") else 1.0, dtype="float64") for name in alone
        }
        log_rate, curves = self.columns.split(values)
        shapes = [one.visiting.burst_shape(values, pt) for one in self.columns.surveys]
        quantities = {
            "log_weight": survey.visiting.log_weights(values, pt),
            "log_rate": log_rate,
            "rate": pt.exp(log_rate),
        }
        shares = {
            "pool": survey.marked_share(values),
            "identified": identified_by_setting(survey.array, values, pt),
            "psi": values["psi"],
        }
        quantities |= {f"log_{name}": _log_shares(pt.as_tensor(share)) for name, share in shares.items()}
        # A burst of y photographs has the chance shape * q ** y / y.
        of_bursts = [pt.zeros(2) if one is None else pt.log(pt.stack([-pt.expm1(-1 / one), one])) for one in shapes]
        return quantities | {"log_burst": pt.stack(of_bursts, axis=1)} | dict(zip(CURVES, curves, strict=True))

    def _standing_alone(self, names: list[str], values: dict[str, Tensor]) -> list[str]:
        """Those whose prior depends on no other variable, and on which nothing depends but the survey's records."""
        model = self.model
        names = [name for name in names if model.named_vars.get(name) in model.free_RVs]
        tied = parents_of(model, list(self._quantities(values, names).values()))
        for term in other_terms(model, self._of_animals):
            parents = parents_of(model, term.owner.inputs if term in model.basic_RVs else [term])
            tied |= parents | ({term.name} if parents else set())
        return [name for name in names if name not in tied]

    def _log_prior(self, quantities: Arrays) -> np.ndarray:
        """That of each N from the number known, as in `graph`."""
        if not self.hamiltonian.depends["log_psi"]:
            return self._log_ways + self._log_chances
        return self._log_ways + np.arange(len(self._log_ways)) * np.diff(quantities["log_psi"])

    def state_at(self, N: int, latent: Arrays, levels: Arrays, x: np.ndarray) -> CountState:
        """`latent` has each animal's `cell`, `offset`, `kind` and `pool`."""
        named = zip(self.levels, LINKS, strict=True)
        linked = [to_link(link, float(levels[name])) if name in self.alone else 0.0 for name, link in named]
        own_logs = np.log([float(levels[name]) if self._own_priors else 1.0 for name in self.baselines])
        N = max(N, self.n_marked, 1)
        return CountState(ChainMemory(self._fixed, N, latent, np.array(linked)), x, own_logs, Tuning(N - self.n_marked))

    def anonymous(self, quantities: Arrays, share: float, size: int, rng: np.random.Generator) -> Arrays:
        """So many animals from the prior, of which this share have marks."""
        weights = np.exp(quantities["log_weight"][self.survey.states.classes.kinds.in_population])
        kind, cell = np.divmod(pick(weights.ravel(), rng, size), weights.shape[1])
        pool = (rng.random(size) < share).astype(int)
        return {"cell": cell, "offset": rng.uniform(-0.5, 0.5, (size, 2)), "kind": kind, "pool": pool}

    def first_states(self, rngs: list[np.random.Generator]) -> list[CountState]:
        """From the middle halves of the priors, but with each known animal where it was detected."""
        options = {name: np.sort(prior_draws(self.model[name], 100))[25:75] for name in self.alone if name != "psi"}
        log_prior = self._log_prior(self._first)
        below = np.cumsum(np.exp(log_prior - log_prior.max()))
        known = slice(self.n_marked)
        states = []
        for rng in rngs:
            latent = self.anonymous(self._first, np.exp(self._first["log_pool"][1]), self.M, rng)
            latent["cell"][known] = self._known_cells(rng)
            latent["kind"][known] = [rng.choice(kinds) for kinds in self.survey.states.classes.kinds.of_animal]
            latent["pool"][known] = UNIDENTIFIED
            N = self.n_marked + np.searchsorted(below, below[-1] * rng.uniform(0.25, 0.75))
            levels = {name: rng.choice(values) for name, values in options.items()}
            states.append(self.state_at(int(N), latent, levels, self.hamiltonian.start))
        return states

    def _known_cells(self, rng: np.random.Generator) -> np.ndarray:
        """Each at the middle of its records and fixes; or anywhere in its session, if it has none."""
        detecting, _ = self._fixed
        who = np.append(self.records.animal, np.repeat(np.arange(self.n_marked), np.diff(detecting.fix_start)))
        seen = np.vstack([self.columns.xy[self.records.column], detecting.fixes])
        numbers = np.bincount(who, minlength=self.n_marked)
        middles = np.column_stack([np.bincount(who, axis, self.n_marked) / np.maximum(numbers, 1) for axis in seen.T])
        cells = np.zeros(self.n_marked, dtype=int)
        for session, space in enumerate(self.survey.states.spaces):
            here = self.survey.marked_session == session
            own = np.where(
                numbers[here], KDTree(space.xy).query(middles[here])[1], rng.integers(len(space), size=here.sum())
            )
            cells[here] = self.survey.states.starts[session] + own
        return cells

    def _baselines(self, state: CountState) -> np.ndarray:
        """The level that multiplies each setting's rate."""
        return np.exp(state.memory.animals.levels[:2]).repeat([self.columns.starts[-1], 1]) * self._own_factors(state)

    def _own_factors(self, state: CountState) -> np.ndarray:
        return np.append(np.exp(state.own_logs).repeat(np.diff(self.columns.starts)), 1)

    def _curves(self, quantities: Arrays) -> Arrays:
        curves = np.stack(
            [quantities["intercept"], np.exp(-quantities["log_sigma"]), np.exp(quantities["log_shape"])], 1
        )
        reach = np.array([REACH[self.survey.array.rule.falloff] / curves[:, 1].min()])
        return {"curves": np.ascontiguousarray(curves[:, :, self.columns.curve]), "reach": reach}

    def _weights(self, quantities: Arrays) -> Arrays:
        weights = np.ascontiguousarray(quantities["log_weight"])
        cumulative = np.exp(weights[self.survey.states.classes.kinds.in_population]).cumsum()
        return {"log_weight": weights, "cumulative": cumulative / cumulative[-1]}

    def _prior_of_N(self, quantities: Arrays) -> Arrays:
        return {"log_prior_anonymous": np.maximum(self._log_prior(quantities) + self._log_orders, -1e300)}

    def _give(
        self, state: CountState, quantities: Arrays, visits: Visits, lam0_prior: np.ndarray | None = None
    ) -> None:
        """Hand the compiled code what it holds fixed. What no variable moves is computed once."""
        steady = self._steady  # read once, since another chain's thread may fill it meanwhile
        arrays = dict(steady)
        for part, sources in ((self._curves, CURVES), (self._weights, ["log_weight"]), (self._prior_of_N, ["log_psi"])):
            if not steady or any(self.hamiltonian.depends[name] for name in sources):
                arrays |= part(quantities)
        self._steady = steady or arrays
        if "marked_share" not in self.alone:
            state.memory.animals.levels[SHARE] = quantities["log_pool"][1] - quantities["log_pool"][0]
        given = Given(
            has_own_effort=int(bool(visits.held)),
            n_places=len(arrays["cumulative"]),
            effort=self.records.effort(quantities["rate"] * self._own_factors(state), visits),
            record_counts=visits.of_records,
            pooled=visits.pooled,
            is_counted=visits.is_counted,
            detections=np.array([visits.by_setting[:-1].sum(), visits.by_setting[-1]]),
            lam0_prior=self._priors[0] if lam0_prior is None else lam0_prior,
            marking_prior=self._priors[1],
            sigma_prior=self._priors[2],
            share_prior=self._priors[3],
            **arrays,
        )
        state.memory.give(given)

    def _exposure(self, state: CountState, visits: Visits) -> np.ndarray:
        return self.records.exposure(state.memory.animals.total[0], state.memory.nearness, visits)

    def _statistics(self, state: CountState, visits: Visits) -> Arrays:
        """The log-likelihood is the sum of these times the quantities that move, but for the curves' part."""
        animals = state.memory.animals
        N = state.N
        n_kinds, n_cells = self._first["log_weight"].shape
        statistics = {
            "log_weight": lambda: np.bincount(
                animals.kind[:N] * n_cells + animals.cell[:N], minlength=n_kinds * n_cells
            ),
            "log_rate": lambda: visits.by_setting,
            "rate": lambda: -self._baselines(state) * self._exposure(state, visits),
            "log_pool": lambda: np.bincount(animals.pool[:N], minlength=2),
            "log_identified": lambda: visits.of_marks,
            "log_psi": lambda: np.array([self.M - N, N - self.survey.n_certain]),
            "log_burst": lambda: np.array([self.records.n_photographs, self.columns.by_survey(visits.by_setting)]),
        }
        # The exposure follows the curves, even where the rates stay.
        is_needed = self.hamiltonian.depends | ({"rate": True} if self._curves_move else {})
        return {name: compute() for name, compute in statistics.items() if is_needed[name]}

    @property
    def _curves_move(self) -> bool:
        return any(self.hamiltonian.depends[name] for name in CURVES)

    def _likelihood(self, state: CountState, visits: Visits, quantities: Arrays) -> tuple[float, Arrays]:
        self._give(state, quantities, visits)
        fit = state.memory.refresh()
        weights = self._statistics(state, visits)
        fit += sum(np.vdot(weight, quantities[name]) for name, weight in weights.items())
        by_curve = np.zeros((*quantities["intercept"].shape[::-1], 3))
        np.add.at(by_curve, self.columns.curve, state.memory.curve_gradient().transpose(2, 0, 1))
        return fit, weights | dict(zip(CURVES, by_curve.T, strict=True))

    def density(self, state: CountState, visits: Visits) -> Density:
        """That of the Hamiltonian move's variables, given the animals and their visits."""
        if self._curves_move:
            return partial(self.hamiltonian.density, partial(self._likelihood, state, visits))
        return self.hamiltonian.linear_density(self._statistics(state, visits))

    def draw_visits(self, state: CountState, rng: np.random.Generator) -> Visits:
        if state.quantities is None:  # a new state has no nearness yet, so its first visits only stand in
            state.quantities = self.hamiltonian.quantities(state.x)
            self._give(
                state, state.quantities, self._visits(state, state.quantities, lambda *at: 0.0 * np.add(*at), rng)
            )
            state.memory.refresh()
        return self._visits(state, state.quantities, state.memory.nearness, rng)

    def _visits(self, state: CountState, quantities: Arrays, near: Nearness, rng: np.random.Generator) -> Visits:
        if self.records.plain:
            return self.records.plain
        rates = quantities["rate"] * self._baselines(state)
        shares = np.exp(quantities["log_identified"])
        return self.records.visits(rates, near, shares, np.exp(quantities["log_burst"][1]), rng)

    def _moved_baselines(
        self, state: CountState, quantities: Arrays, visits: Visits, rng: np.random.Generator
    ) -> np.ndarray:
        """Move each survey's own. Returns the prior of their common factor."""
        by_survey = self.columns.by_survey
        if self._curves_move:  # which has left the nearness at its last trial
            self._give(state, quantities, visits)
            state.memory.refresh()
        exposure = by_survey(quantities["rate"] * self._exposure(state, visits))
        state.own_logs = redrawn(self._own_priors, state.own_logs, by_survey(visits.by_setting), exposure, rng)
        return common_prior(self._own_priors, state.own_logs)

    def _round(self, state: CountState, rounds: int, learns: bool, rng: np.random.Generator) -> None:
        """One of so many parts of a step."""
        tuning = state.tuning
        animals = state.memory.animals
        visits = self.draw_visits(state, rng)
        if len(state.x):
            density = self.density(state, visits)
            with np.errstate(all="ignore"):
                tuning.root = local_root(density, state.x) if learns else tuning.root
            state.x = moved(density, state.x, tuning.root, rng)
            state.quantities = self.hamiltonian.quantities(state.x)
        quantities = cast(Arrays, state.quantities)
        self._give(
            state,
            quantities,
            visits,
            self._moved_baselines(state, quantities, visits, rng) if self._own_priors else None,
        )
        least, for_each = MOVES[self._pins_sigma]
        moves = max(least, for_each * tuning.anonymous) + SHIFTS * self.n_marked
        sigma_every = max(48, int(tuning.anonymous + self.n_marked) // SIGMA_MOVES[self._pins_sigma])
        learning = 0.1 * (tuning.steps < LEARNING[-1])
        animals.sigma_step[0] = tuning.sigma_step
        state.memory.run(int(moves / rounds), SHIFTS * self.n_marked / moves, sigma_every, learning, rng)
        tuning.sigma_step = min(animals.sigma_step[0], 1.0)
        if self._own_priors:
            state.own_logs += animals.levels[LAM0]
            animals.levels[LAM0] = 0

    def advance(self, state: CountState, rng: np.random.Generator) -> None:
        tuning = state.tuning
        # Given the visits, the share that were identified has nothing to do with the animals.
        is_tied = any(moves for name, moves in self.hamiltonian.depends.items() if name != "log_identified")
        rounds = ROUNDS[self._pins_sigma] if is_tied or self.records.hides_visits or self._own_priors else 1
        for number in range(rounds):
            self._round(state, rounds, not number and tuning.steps in LEARNING, rng)
        if tuning.steps < LEARNING[-1]:
            tuning.anonymous += (state.N - self.n_marked - tuning.anonymous) / (1 + tuning.steps / 4)
        tuning.steps += 1
        levels = state.memory.animals.levels
        values = dict(zip(self.baselines, np.exp(state.own_logs), strict=True))
        values |= zip(self.levels, [*np.exp(levels[:SHARE]), expit(levels[SHARE])], strict=True)
        if self._inclusion:
            values["psi"] = self._inclusion.draw(state.N - self.survey.n_certain, rng)
        moved_here = self.hamiltonian.recorded(state.x) if len(state.x) else {}
        state.values = {name: values[name] for name in self.alone} | moved_here
