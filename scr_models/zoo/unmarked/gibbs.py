"""One step of the chain: the hidden visits, the slopes, the compiled moves, and last of all psi."""

from dataclasses import dataclass, field

import numpy as np
import pymc as pm
from scipy.special import expit, gammaln, logsumexp

from scr_models.errors import DataError
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.sampling import pick
from scr_models.modelling.family import Family
from scr_models.parameters.covariates import log_density
from scr_models.parameters.priors import prior_draws
from scr_models.zoo.unmarked.latent import Records
from scr_models.zoo.unmarked.moves import Animals, Given, Problem, run_moves
from scr_models.zoo.unmarked.slopes import Effects, Slopes
from scr_models.zoo.unmarked.support import Counted

MOVES, ROUNDS = 6400, 5  # in one step; and the parts that they come in, where something is drawn between them
LEARNING = (0, 3, 10, 30, 80, 160)  # the steps at which the slopes' scales are learnt
LOGITS = np.linspace(-14, 14, 5601)


def _prior_table(variable: Tensor) -> np.ndarray:
    """A prior's log density on the log scale, tabled so that compiled code can use any prior."""
    if variable is None:
        return np.zeros(0)
    draws = np.log(prior_draws(variable, 4000))
    grid = np.linspace(draws.min() - 8, draws.max() + 4, 40_001)
    return np.concatenate(
        [
            [grid[0], grid[1] - grid[0]],
            np.nan_to_num(log_density(variable)(np.exp(grid)) + grid, nan=-1e300, neginf=-1e300),
        ]
    )


@dataclass
class State:
    N: int
    animals: Animals
    x: np.ndarray  # the slopes, on PyMC's own scale
    values: dict[str, np.ndarray] = field(default_factory=dict)  # of the free parameters, after a step
    root: np.ndarray = field(default_factory=lambda: np.zeros(0))
    steps: int = 0


class Gibbs:
    def __init__(self, model: pm.Model, family: Family) -> None:
        assert isinstance(family.support, Counted)
        self.model, self.support, self.description = model, family.support, family.description
        self.M, self.n_marked, self.fixed = int(self.description.M), self.description.n, self.description.fixed
        self.levels = self.description.predictors["lam0"].anchor, "lam0_marking", "sigma"
        self.free = [parameter.name for parameter in family.all_parameters if parameter.name not in self.fixed]
        self.slopes = Slopes(model, family, [name for name in self.free if name not in (*self.levels, "psi")])
        self.records, self.marked_session = Records(self.support), np.zeros(0, dtype=int)
        if self.n_marked:
            self.marked_session = np.array(
                [self.support.sessions.index(name) for name in family.data.animals["session"]]
            )
        self.psi, self.psi_weight = np.atleast_1d(self.fixed.get("psi", expit(LOGITS))), np.zeros(1)
        if "psi" in self.free:
            self.psi_weight = np.nan_to_num(
                log_density(model["psi"])(self.psi) + np.log(self.psi * (1 - self.psi)), nan=-np.inf
            )
        self.session = np.concatenate([at.session for at in self.records.sets])
        self.problem, self._first_effects = self._problem(), self.slopes.effects(self.slopes.start)

    def _psi_given(self, N: int) -> np.ndarray:
        if self.psi[0] == 1:
            return np.array([0.0 if N == self.M else -np.inf])
        return (
            self.psi_weight
            + (N - self.description.options.n_certain) * np.log(self.psi)
            + (self.M - N) * np.log1p(-self.psi)
        )

    def _log_priors(self) -> tuple[np.ndarray, np.ndarray]:
        """The log priors of the number unmarked, in all and by session, as in `graph`, with psi summed out."""
        known, unmarked = self.description.options.n_certain, np.arange(self.M - self.n_marked + 1)
        N, marks = (
            self.n_marked + unmarked,
            np.bincount(self.marked_session, minlength=len(self.support.sessions))[:, None],
        )
        log_prior = (
            np.array([logsumexp(self._psi_given(size)) for size in N.tolist()])
            - gammaln(N - known + 1)
            - gammaln(self.M - N + 1)
        )
        in_session = (gammaln(unmarked + 1) - gammaln(unmarked + marks + 1)) * bool(known)
        return np.maximum(log_prior + gammaln(N + 1) - gammaln(unmarked + 1), -1e300), in_session

    def _problem(self) -> Problem:
        support, spaces = self.support, self.description.spaces
        part = np.full(len(self.session), 2)
        part[self.records.columns[0]] = ~support.observed().any(axis=1)
        keys = 3 * self.session + part
        self.order = np.argsort(keys, kind="stable")
        bounds = np.searchsorted(keys[self.order], 3 * np.arange(len(spaces))[:, None] + np.arange(4))
        place = np.vstack([space.lattice.index - space.lattice.index.min(axis=0) for space in spaces])
        grid = np.full((len(spaces), *place.max(axis=0) + 1), -1)
        grid[support.cell_session, *place.T] = np.arange(len(place))
        if (grid >= 0).sum() < len(place):
            raise DataError(f"{self.description.model} needs a state-space whose cells stand on a regular grid.")
        x, y = np.vstack([at.xy for at in self.records.sets])[self.order].T
        cells, bases = np.vstack([space.xy for space in spaces]), [space.lattice.basis for space in spaces]
        arrays = (
            np.array(array, order="C") for array in (x, y, bounds, cells, support.cell_session, bases, grid, place)
        )
        priors = tuple(_prior_table(self.model[name] if name in self.free else None) for name in self.levels)
        return Problem._make([*arrays, self.n_marked, *self._log_priors(), priors])

    def state_at(
        self, N: int, cell: np.ndarray, offset: np.ndarray, levels: dict[str, np.ndarray], x: np.ndarray
    ) -> State:
        logs = np.log([float((levels | self.fixed).get(name, 1)) for name in self.levels])
        near, total = np.zeros((self.M, len(self.session))), np.zeros(len(self.session))
        return State(
            max(N, self.n_marked, 1), Animals(np.array(cell, dtype=np.int64), np.array(offset), near, total, logs), x
        )

    def first_states(self, rngs: list[np.random.Generator]) -> list[State]:
        """From the priors, but with each marked animal where it was detected."""
        options = {
            name: np.sort(prior_draws(self.model[name], 100))[25:75] for name in self.levels if name in self.free
        }
        log_prior = np.array([logsumexp(self._psi_given(N)) for N in range(self.n_marked, self.M + 1)])
        trials, successes = (
            self.M - self.description.options.n_certain,
            np.arange(self.n_marked, self.M + 1) - self.description.options.n_certain,
        )
        log_prior -= gammaln(successes + 1) + gammaln(trials - successes + 1)
        states = []
        for rng in rngs:
            cell = rng.integers(len(self.problem.cells), size=self.M)
            cell[: self.n_marked] = [self._cell_for(animal, rng) for animal in range(self.n_marked)]
            N = self.n_marked + pick(np.exp(log_prior - log_prior.max()), rng, 1)[0]
            levels = {name: rng.choice(values) for name, values in options.items()}
            states.append(self.state_at(int(N), cell, rng.uniform(-0.5, 0.5, (self.M, 2)), levels, self.slopes.start))
        return states

    def _cell_for(self, animal: int, rng: np.random.Generator) -> int:
        cells = np.flatnonzero(self.support.cell_session == self.marked_session[animal])
        places = np.vstack(
            [at.xy[rows[1, rows[0] == animal]] for at, rows in zip(self.records.sets, self.records.rows, strict=True)]
        )
        return int(
            cells[np.linalg.norm(self.problem.cells[cells] - places.mean(axis=0), axis=1).argmin()]
            if len(places)
            else rng.choice(cells)
        )

    def _nearness(self, state: State) -> np.ndarray:
        """The fall-off from each marked animal and then from all the unmarked, in the detectors' own order."""
        near = np.empty((self.n_marked + 1, len(self.order)))
        near[:, self.order] = np.vstack([state.animals.near[: self.n_marked], state.animals.total])
        near[:-1] *= self.marked_session[:, None] == self.session
        return np.maximum(near, 0)

    def _rates(self, effects: Effects) -> list[np.ndarray]:
        """The rate at each set of detectors, as a multiple of its baseline."""
        cameras, *cages = (at.effort for at in self.records.sets)
        return [cameras * np.exp(effects.log_rate)[self.support.settings], *cages]

    def _round(self, state: State, effects: Effects, moves: int, learn: bool, rng: np.random.Generator) -> Effects:
        near, baselines = self._nearness(state), np.exp(state.animals.logs)
        visits = self.records.visits(
            [rates * baseline for rates, baseline in zip(self._rates(effects), baselines, strict=False)], near, rng
        )
        if len(state.x) and moves:
            in_cells = np.bincount(state.animals.cell[: state.N], minlength=len(effects.log_weight))
            statistics = np.concatenate(
                [in_cells, visits.by_setting, baselines[0] * self.records.exposure(near, visits)]
            )
            state.root = self.slopes.root(state.x, statistics) if learn else state.root
            state.x = self.slopes.moved(state.x, state.root, statistics, rng)
            effects = self.slopes.effects(state.x)
        effort, counts = (
            np.ascontiguousarray(array[:, self.order])
            for array in (self.records.effort(self._rates(effects), visits), visits.counts)
        )
        detections = np.array([visits.by_setting.sum(), counts.sum() - visits.by_setting.sum()])
        given = Given(effort, counts, detections, effects.log_weight, np.exp(effects.log_weight).cumsum())
        state.N = run_moves(self.problem, given, state.animals, state.N, moves, rng)
        return effects

    def advance(self, state: State, rng: np.random.Generator) -> None:
        effects = self.slopes.effects(state.x) if len(state.x) else self._first_effects
        rounds = ROUNDS if len(state.x) or self.records.hides_visits else 1
        if not state.animals.total.any():  # a new state has no nearness yet
            self._round(state, effects, 0, False, rng)
        for number in range(rounds):
            effects = self._round(state, effects, MOVES // rounds, not number and state.steps in LEARNING, rng)
        weights = self._psi_given(state.N)
        place = pick(np.exp(weights - weights.max()), rng, 1)[0]
        inside = np.isfinite(weights[max(place - 1, 0) : place + 2]).all()
        psi = expit(LOGITS[place] + rng.uniform(-0.5, 0.5) * (LOGITS[1] - LOGITS[0]) * inside)
        values = dict(zip(self.levels, np.exp(state.animals.logs), strict=True)) | effects.values | {"psi": psi}
        state.values, state.steps = {name: values[name] for name in self.free}, state.steps + 1
