"""One step of the chain: the hidden visits, the parameters' Hamiltonian move, the compiled moves, and last of all psi.

A level whose prior stands alone is moved by the compiled code, and psi is then summed out.
Every other variable, a user's own too, gets the Hamiltonian move.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, gammaln, logsumexp

from scr_models.engines.augmented.columns import Columns
from scr_models.engines.augmented.graph import LATENT, RECORDS
from scr_models.engines.augmented.latent import Records, Visits
from scr_models.engines.augmented.levels import common_prior, level_of, prior_table, redrawn
from scr_models.engines.augmented.moves import LAM0, CountProblem, Crowd, Given, curve_gradient, run_moves
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.detection import LOG_HAZARD
from scr_models.likelihood.sampling import pick
from scr_models.model.graph import parameter_tensors
from scr_models.model.protocols import ended
from scr_models.model.specification import Specification
from scr_models.parameters.covariates import log_density
from scr_models.parameters.priors import prior_draws
from scr_models.samplers.leapfrog import moved
from scr_models.samplers.peaks import Density, local_root
from scr_models.sampling.conditional import Arrays, Conditional, other_terms, rests_on
from scr_models.surveys.counts.survey import pooled_surveys
from scr_models.surveys.counts.visits import UNIDENTIFIED
from scr_models.surveys.traps.blurring import identified_by_setting

ROUNDS = 5  # the parts that a step's moves come in, where something is drawn between them
MOVES = 6400, 2400  # in one step: with counts alone, and where known animals pin sigma down
LEARNING = (0, 3, 10, 30, 80, 160)  # the steps at which the scales of the Hamiltonian move are learnt
CURVES = ("intercept", "log_sigma", "log_shape")
LOGITS = np.linspace(-14, 14, 5601)


def _log_shares(share: Tensor) -> Tensor:
    return pt.log(pt.maximum(pt.stack([1 - share, share]).astype("float64"), 1e-300))


@dataclass
class CountState:
    N: int
    animals: Crowd
    x: np.ndarray  # the variables of the Hamiltonian move, on PyMC's own scale
    own_logs: np.ndarray  # of what multiplies the common lam0 in each survey
    values: Arrays = field(default_factory=dict)  # of the free variables, after a step
    root: np.ndarray = field(default_factory=lambda: np.zeros(0))
    steps: int = 0


class Gibbs:
    def __init__(self, model: pm.Model, spec: Specification) -> None:
        self.model = model
        self.fixed = spec.fixed
        self.columns = Columns(pooled_surveys(spec))
        self.survey = self.columns.surveys[0]
        self.records = Records(self.columns)
        self.M = int(spec.size.M)
        self.n_marked = spec.size.n
        arrays = [survey.array for survey in self.columns.surveys]
        self.baselines = [level_of(array.baseline) if array.rule.scale == LOG_HAZARD else "" for array in arrays]
        sigmas = {level_of(array.predictors["sigma"]) for array in arrays}
        self.levels = "" if arrays[1:] else self.baselines[0], "lam0_marking", "" if len(sigmas) > 1 else sigmas.pop()
        values = parameter_tensors(model, spec)
        self.alone = self._standing_alone([*self.baselines, *self.levels[1:], "psi"], values)
        if not set(self.baselines) <= set(self.alone):  # no one factor can then move them all
            self.alone = [name for name in self.alone if name not in self.baselines]
        self._own_priors = [prior_table(model[name]) for name in self.baselines if arrays[1:] and name in self.alone]
        self.hamiltonian = Conditional(
            model, spec, {*self._of_animals, *self.alone}, self._quantities(values, self.alone)
        )
        self.psi = np.atleast_1d(self.fixed.get("psi", expit(LOGITS)))
        self.psi_weight = np.zeros(1)
        if "psi" in self.alone:
            by_logit = log_density(model["psi"])(self.psi) + np.log(self.psi * (1 - self.psi))
            self.psi_weight = np.nan_to_num(by_logit, nan=-np.inf)
        self.moves = int(np.clip(60 * self.n_marked, MOVES[1], MOVES[0])) if self._pins_sigma else MOVES[0]
        self.moves_psi = self.hamiltonian.depends["log_psi"]
        self.problem = self._problem()
        self._first = self.hamiltonian.quantities(self.hamiltonian.start)
        sizes = np.arange(self.n_marked, self.M + 1)
        known = self.survey.n_certain
        self._log_ways = -gammaln(sizes - known + 1) - gammaln(self.M - sizes + 1)
        runs = np.array_split(sizes[:, None], len(sizes) // 50 + 1)
        self._log_prior_N = self._log_ways + np.concatenate([logsumexp(self._psi_given(run), axis=1) for run in runs])
        self._log_orders = gammaln(sizes + 1) - gammaln(sizes - self.n_marked + 1)

    @property
    def _of_animals(self) -> set[str]:
        """The model's variables that the animals and their records are."""
        return {*LATENT, *RECORDS, *(ended("y", survey.name) for survey in self.columns.surveys[1:])}

    @property
    def _pins_sigma(self) -> bool:
        """Whether the known animals were seen at other traps often enough for the chain to mix quickly."""
        visited = (set(zip(stream.row.tolist(), stream.trap.tolist(), strict=True)) for stream in self.records.streams)
        return sum(row < self.n_marked for pairs in visited for row, _ in pairs) >= self.n_marked + 10

    def _quantities(self, values: dict[str, Tensor], alone: list[str]) -> dict[str, Tensor]:
        """All that the moves take from the variables of the Hamiltonian move."""
        survey = self.survey
        values = values | {name: pt.constant(0.5 if name == "psi" else 1.0, dtype="float64") for name in alone}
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
        tied = rests_on(model, model.replace_rvs_by_values(list(self._quantities(values, names).values())))
        for term in other_terms(model, self._of_animals):
            parents = rests_on(model, [model.logp([term])]) - {term.name}
            tied |= parents | ({term.name} if parents else set())
        return [name for name in names if name not in tied]

    def _psi_given(self, N: int | np.ndarray) -> np.ndarray:
        """The log weight of each value of psi, along a last axis, for one N or a column of them."""
        if self.psi[0] == 1:
            return np.where(np.equal(N, self.M), np.zeros(1), -np.inf)
        successes = N - self.survey.n_certain
        return self.psi_weight + successes * np.log(self.psi) + (self.M - N) * np.log1p(-self.psi)

    def _log_prior(self, quantities: Arrays) -> np.ndarray:
        """That of each N from the number known, as in `graph`."""
        if not self.moves_psi:
            return self._log_prior_N
        return self._log_ways + np.arange(len(self._log_ways)) * np.diff(quantities["log_psi"])

    def _problem(self) -> CountProblem:
        survey = self.survey
        spaces = self.survey.states.spaces
        columns = self.columns
        place = np.vstack([space.lattice.index - space.lattice.index.min(axis=0) for space in spaces])
        grid = np.full((len(spaces), *place.max(axis=0) + 1), -1)
        grid[survey.visiting.cell_session, *place.T] = np.arange(len(place))
        if (grid >= 0).sum() < len(place):
            raise DataError("A model with anonymous animals needs a state-space whose cells stand on a regular grid.")
        kinds = self.survey.states.classes.kinds
        allowed = np.array([*(np.isin(range(len(kinds.table)), own) for own in kinds.of_animal), kinds.in_population])
        fixes = [np.zeros((0, 2))] * self.n_marked
        for track in survey.tracks.linked if survey.tracks else ():
            fixes[track.caught] = track.fixes
        anonymous = np.arange(self.M - self.n_marked + 1)
        marks = np.bincount(survey.marked_session, minlength=len(spaces))
        in_session = gammaln(anonymous + 1) - gammaln(anonymous + marks[:, None] + 1)
        arrays = (
            *columns.xy.T,
            columns.bounds,
            columns.usual,
            np.vstack([space.xy for space in spaces]),
            survey.visiting.cell_session,
        )
        return CountProblem._make(
            [
                *(
                    np.array(one, order="C")
                    for one in (*arrays, [space.lattice.basis for space in spaces], grid, place)
                ),
                float(survey.array.habitat.continuous),
                self.survey.array.rule.falloff,
                self.survey.array.rule.scale,
                self.n_marked,
                allowed,
                np.cumsum([0, *map(len, fixes)]),
                np.vstack([np.zeros((0, 2)), *fixes]),
                np.isin(range(2), list(survey.pools)) | any(one.of_both_pools for one in self.records.streams),
                0.3 * (len(kinds.table) > 1 or "marked_share" in self.model.named_vars or "marked_share" in self.fixed),
                in_session * bool(self.survey.n_certain),
                tuple(prior_table(self.model[name] if name in self.alone else None) for name in self.levels),
            ]
        )

    def state_at(self, N: int, latent: Arrays, levels: Arrays, x: np.ndarray) -> CountState:
        """`latent` has each animal's `cell`, `offset`, `kind` and `pool`."""
        logs = np.log([float(levels[name]) if name in self.alone else 1.0 for name in self.levels])
        cell, kind, pool = (np.array(latent[name], dtype=np.int64) for name in ("cell", "kind", "pool"))
        near = np.zeros((self.M, len(self.columns)))
        total = np.zeros((2, len(self.columns)))
        own_logs = np.log([float(levels[name]) if self._own_priors else 1.0 for name in self.baselines])
        animals = Crowd(cell, np.array(latent["offset"]), kind, pool, near, total, logs)
        return CountState(max(N, self.n_marked, 1), animals, x, own_logs)

    def anonymous(self, quantities: Arrays, size: int, rng: np.random.Generator) -> Arrays:
        """So many animals from the prior."""
        weights = np.exp(quantities["log_weight"][self.survey.states.classes.kinds.in_population])
        kind, cell = np.divmod(pick(weights.ravel(), rng, size), weights.shape[1])
        pool = (rng.random(size) < np.exp(quantities["log_pool"][1])).astype(int)
        return {"cell": cell, "offset": rng.uniform(-0.5, 0.5, (size, 2)), "kind": kind, "pool": pool}

    def first_states(self, rngs: list[np.random.Generator]) -> list[CountState]:
        """From the priors, but with each known animal where it was detected."""
        options = {name: np.sort(prior_draws(self.model[name], 100))[25:75] for name in self.alone}
        log_prior = self._log_prior(self._first)
        known = slice(self.n_marked)
        states = []
        for rng in rngs:
            latent = self.anonymous(self._first, self.M, rng)
            latent["cell"][known] = [self._cell_for(animal, rng) for animal in range(self.n_marked)]
            latent["kind"][known] = [rng.choice(kinds) for kinds in self.survey.states.classes.kinds.of_animal]
            latent["pool"][known] = UNIDENTIFIED
            N = self.n_marked + pick(np.exp(log_prior - log_prior.max()), rng, 1)[0]
            levels = {name: rng.choice(values) for name, values in options.items()}
            states.append(self.state_at(int(N), latent, levels, self.hamiltonian.start))
        return states

    def _cell_for(self, animal: int, rng: np.random.Generator) -> int:
        cells = np.flatnonzero(self.survey.visiting.cell_session == self.survey.marked_session[animal])
        problem = self.problem
        places = [problem.fixes[problem.fix_start[animal] : problem.fix_start[animal + 1]]]
        for stream in self.records.streams:
            places.append(self.columns.xy[stream.grid.column[stream.trap, stream.occasion][stream.row == animal]])
        if not len(seen := np.vstack(places)):
            return int(rng.choice(cells))
        return int(cells[np.linalg.norm(problem.cells[cells] - seen.mean(axis=0), axis=1).argmin()])

    def _nearness(self, state: CountState) -> np.ndarray:
        """That of each known animal, and then of each pool."""
        known = state.animals.near[: self.n_marked] * (self.survey.marked_session[:, None] == self.columns.session)
        return np.maximum(np.vstack([known, state.animals.total]), 0)

    def _baselines(self, state: CountState) -> np.ndarray:
        """The level that multiplies each setting's rate."""
        return np.exp(state.animals.logs[:2]).repeat([self.columns.starts[-1], 1]) * self._own_factors(state)

    def _own_factors(self, state: CountState) -> np.ndarray:
        return np.append(np.exp(state.own_logs).repeat(np.diff(self.columns.starts)), 1)

    def _given(self, state: CountState, quantities: Arrays, visits: Visits) -> Given:
        curves = np.array([quantities["intercept"], np.exp(-quantities["log_sigma"]), np.exp(quantities["log_shape"])])
        return Given(
            self.records.effort(quantities["rate"] * self._own_factors(state), visits),
            visits.counts,
            np.array([visits.by_setting[:-1].sum(), visits.by_setting[-1]]),
            np.ascontiguousarray(curves[:, :, self.columns.curve]),
            quantities["log_weight"],
            np.exp(quantities["log_weight"][self.survey.states.classes.kinds.in_population]).cumsum(),
            quantities["log_pool"],
            np.maximum(self._log_prior(quantities) + self._log_orders, -1e300),
        )

    def _statistics(self, state: CountState, visits: Visits) -> Arrays:
        """The log-likelihood is the sum of these times the quantities, but for the curves' part."""
        animals = state.animals
        real = slice(state.N)
        shape = self._first["log_weight"].shape
        return {
            "log_weight": np.bincount(
                animals.kind[real] * shape[1] + animals.cell[real], minlength=shape[0] * shape[1]
            ),
            "log_rate": visits.by_setting,
            "rate": -self._baselines(state) * self.records.exposure(self._nearness(state), visits),
            "log_pool": np.bincount(animals.pool[real], minlength=2),
            "log_identified": visits.of_marks,
            "log_psi": np.array([self.M - state.N, state.N - self.survey.n_certain]),
            "log_burst": np.array([self.records.n_photographs, self.columns.by_survey(visits.by_setting)]),
        }

    def _likelihood(
        self, state: CountState, visits: Visits, rng: np.random.Generator, quantities: Arrays
    ) -> tuple[float, Arrays]:
        given = self._given(state, quantities, visits)
        _, fit = run_moves(self.problem, given, state.animals, state.N, 0, rng)
        weights = self._statistics(state, visits)
        by_curve = np.zeros((3, *quantities["intercept"].shape))
        fit += sum(np.vdot(weight, quantities[name]) for name, weight in weights.items())
        np.add.at(by_curve.T, self.columns.curve, curve_gradient(self.problem, given, state.animals, state.N).T)
        return fit, weights | dict(zip(CURVES, by_curve, strict=True))

    def density(self, state: CountState, visits: Visits, rng: np.random.Generator) -> Density:
        """That of the Hamiltonian move's variables, given the animals and their visits."""
        if any(self.hamiltonian.depends[name] for name in CURVES):
            return partial(self.hamiltonian.density, partial(self._likelihood, state, visits, rng))
        return self.hamiltonian.linear_density(self._statistics(state, visits))

    def draw_visits(self, state: CountState, quantities: Arrays, rng: np.random.Generator) -> Visits:
        rates = quantities["rate"] * self._baselines(state)
        shares = np.exp(quantities["log_identified"])
        return self.records.visits(rates, self._nearness(state), shares, np.exp(quantities["log_burst"][1]), rng)

    def _with_own_baselines(
        self, state: CountState, quantities: Arrays, visits: Visits, rng: np.random.Generator
    ) -> CountProblem:
        """Move each survey's baseline. Returns the problem with the prior of their common factor."""
        by_survey = self.columns.by_survey
        if any(self.hamiltonian.depends[name] for name in CURVES):  # which has left the nearness at its last trial
            run_moves(self.problem, self._given(state, quantities, visits), state.animals, state.N, 0, rng)
        exposure = by_survey(quantities["rate"] * self.records.exposure(self._nearness(state), visits))
        state.own_logs = redrawn(self._own_priors, state.own_logs, by_survey(visits.by_setting), exposure, rng)
        return self.problem._replace(priors=(common_prior(self._own_priors, state.own_logs), *self.problem.priors[1:]))

    def _round(
        self, state: CountState, quantities: Arrays, moves: int, learn: bool, rng: np.random.Generator
    ) -> Arrays:
        visits = self.draw_visits(state, quantities, rng)
        if len(state.x) and moves:
            density = self.density(state, visits, rng)
            with np.errstate(all="ignore"):
                state.root = local_root(density, state.x) if learn else state.root
            state.x = moved(density, state.x, state.root, rng)
            quantities = self.hamiltonian.quantities(state.x)
        problem = (
            self._with_own_baselines(state, quantities, visits, rng) if self._own_priors and moves else self.problem
        )
        state.N, _ = run_moves(problem, self._given(state, quantities, visits), state.animals, state.N, moves, rng)
        if self._own_priors:
            state.own_logs += state.animals.logs[LAM0]
            state.animals.logs[LAM0] = 0
        return quantities

    def advance(self, state: CountState, rng: np.random.Generator) -> None:
        quantities = self.hamiltonian.quantities(state.x) if len(state.x) else self._first
        draws_between = len(state.x) or self.records.hides_visits or self._own_priors
        rounds = max(ROUNDS * self.moves // MOVES[0], 2) if draws_between else 1
        if not state.animals.total.any():  # a new state has no nearness yet
            self._round(state, quantities, 0, False, rng)
        for number in range(rounds):
            quantities = self._round(
                state, quantities, self.moves // rounds, not number and state.steps in LEARNING, rng
            )
        values = dict(zip(self.baselines, np.exp(state.own_logs), strict=True))
        values |= zip(self.levels, np.exp(state.animals.logs), strict=True)
        if "psi" in self.alone:
            weights = self._psi_given(state.N)
            place = pick(np.exp(weights - weights.max()), rng, 1)[0]
            inside = np.isfinite(weights[max(place - 1, 0) : place + 2]).all()
            values["psi"] = expit(LOGITS[place] + rng.uniform(-0.5, 0.5) * (LOGITS[1] - LOGITS[0]) * inside)
        moved_here = self.hamiltonian.recorded(state.x) if len(state.x) else {}
        state.values, state.steps = {name: values[name] for name in self.alone} | moved_here, state.steps + 1
