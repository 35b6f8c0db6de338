"""The compiled kernel for one problem, on NumPy arrays."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from scr_models.compiled.routines import from_python, require
from scr_models.errors import DataError
from scr_models.likelihood.kernel import entry, passes
from scr_models.likelihood.kernel.layout import Plan, aligned_copy
from scr_models.likelihood.plan import make_plan
from scr_models.likelihood.problem import Inputs, Problem

# The places of some words in a plan's header.
N_ANIMALS, N_SHARES, DRAW_WIDTH = map(Plan._fields.index, ("n_animals", "n_shares", "draw_width"))
TAPE_SIZE, MEMO_SIZE, GROUP_SIZE = map(Plan._fields.index, ("tape_size", "memo_size", "group_size"))
N_PROFILES, N_DISTANCES, N_SLOPES = map(Plan._fields.index, ("n_profiles", "n_distances", "n_slopes"))
N_WEIGHTS, N_KINDS = map(Plan._fields.index, ("n_weights", "n_kinds"))
N_HAZARDS, N_RECORDS, N_DYNAMICS = map(Plan._fields.index, ("n_hazards", "n_records", "n_dynamics"))
# The routines that a plan may need, each with the word that calls for it.
PURPOSES = {
    "kernel": TAPE_SIZE,
    "no domes": Plan._fields.index("has_no_domes"),
    "traps": Plan._fields.index("n_tables"),
    "open": Plan._fields.index("is_open"),
    "rasters": Plan._fields.index("n_pixels"),
    "distances": N_DISTANCES,
    "competing": Plan._fields.index("n_excesses"),
    "remainders": Plan._fields.index("has_remainders"),
    "hazard-rate": Plan._fields.index("has_hazard_rate"),
    "bursts": Plan._fields.index("has_bursts"),
}
WRONG_SIZE = "The parameters do not have the sizes that this survey and state-space need."


class Evaluation(NamedTuple):
    out: np.ndarray  # the log-likelihoods of the histories, those of the covariates, and log p*
    tape: np.ndarray


class Runner:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.plan, self.tape, self.contents = make_plan(problem)
        self.n = self.contents["n_animals"]
        self.n_kinds = self.contents["n_kinds"]
        self.copies = np.ones(self.n)
        self.place = np.argsort(self.contents["cell_order"])
        self._members: tuple[np.ndarray, np.ndarray] | None = None

    def with_copies(self, copies: np.ndarray) -> Self:
        """The runner with each animal counted so many times. No pass visits those counted 0 times."""
        other = copy(self)
        other.plan = aligned_copy(self.plan)
        other.set_copies(copies)
        return other

    def set_copies(self, copies: np.ndarray) -> None:
        """Count the animals anew. This is only for a runner from `with_copies`, which no other thread uses."""
        if self._members is None:
            self._members = np.array(self.contents["member_animal"]), np.array(self.contents["member_start"][:-1])
        sizes = np.add.reduceat(copies[self._members[0]], self._members[1])
        self.plan[self.plan[GROUP_SIZE] :][: len(sizes)].view(float)[:] = sizes
        self.copies = copies

    def forward(self, inputs: Inputs, mode: int = passes.VALUES, extra: np.ndarray | None = None) -> Evaluation:
        return run_forward(self.plan, inputs, mode, extra)

    def fields(self, inputs: Inputs) -> Evaluation:
        """Make a pass that visits no animal, which is enough for `detectable` and `hazard`."""
        return self.forward(inputs, passes.FIELDS)

    def gradient(self, inputs: Inputs, result: Evaluation, cotangent: np.ndarray) -> Inputs:
        """The gradient of `cotangent @ result.out`, for a result computed under GRADIENT."""
        return run_backward(self.plan, inputs, result.tape, cotangent)

    def read(self, result: Evaluation, name: str) -> np.ndarray:
        return result.tape[int(result.tape[0]) :][self.tape[name]]

    def detectable(self, result: Evaluation) -> np.ndarray:
        """P(in this session and detected | kind), as (session, kind)."""
        return self.read(result, "detectable")[: self.contents["n_strata"]].reshape(-1, self.n_kinds)

    def hazard(self, result: Evaluation, session: int, kind: int) -> np.ndarray:
        """-log P(never detected | kind, cell) over a session's cells."""
        stratum = session * self.n_kinds + kind
        starts = self.problem.cell_starts
        places = self.contents["stratum_field"][stratum] + self.place[starts[session] : starts[session + 1]]
        return np.maximum(self.read(result, "values")[places] * self.contents["stratum_factor"][stratum], 0)

    def surface(self, inputs: Inputs, kinds: np.ndarray) -> tuple[Evaluation, np.ndarray]:
        """The expected number of detected animals in each cell, of the kinds marked."""
        result = self.forward(inputs, passes.SURFACE, np.array(kinds, dtype=float).reshape(self.n_kinds))
        return result, self.read(result, "weight_bar").reshape(-1, len(self.place)).sum(axis=0)[self.place]

    def centres(self, inputs: Inputs, uniforms: np.ndarray) -> tuple[Evaluation, np.ndarray]:
        """An exact draw of each detected animal's kind and then its cells, from two uniform numbers each."""
        extra = np.zeros((self.n, self.plan[DRAW_WIDTH]))
        extra[:, :2] = uniforms
        return self.forward(inputs, passes.CENTRES, extra), extra[:, 2:].astype(int)


def require_for(plan: np.ndarray) -> None:
    """A plan may come from another process, where the routines for its tables were loaded."""
    require(*(purpose for purpose, word in PURPOSES.items() if plan[word]))


def input_sizes(plan: np.ndarray, *, of_slopes: bool = False) -> list[int]:
    """The number of values in each of the `Inputs`; or of their slopes, which fixed distances do not have."""
    words = [N_WEIGHTS, N_KINDS, N_SLOPES if of_slopes else N_DISTANCES, N_HAZARDS, N_RECORDS, N_DYNAMICS]
    return [3 * int(plan[N_PROFILES]), *plan[words].tolist()]


def _call(routine: object, arrays: Sequence[np.ndarray], *numbers: int) -> None:
    from_python(routine)(*(array.ctypes.data for array in arrays), *numbers)


def run_forward(plan: np.ndarray, inputs: Inputs, mode: int, extra: np.ndarray | None = None) -> Evaluation:
    require_for(plan)
    arrays = [np.ascontiguousarray(array, dtype=float) for array in inputs]
    if [array.size for array in arrays] != input_sizes(plan):
        raise DataError(WRONG_SIZE)
    out = np.empty(2 * plan[N_ANIMALS] + 1)
    tape = np.empty(plan[TAPE_SIZE])
    _call(entry.forward, [plan, *arrays, tape, out, out if extra is None else extra], mode)
    return Evaluation(out, tape)


def run_backward(plan: np.ndarray, inputs: Inputs, tape: np.ndarray, cotangent: np.ndarray) -> Inputs:
    if cotangent.size != 2 * plan[N_ANIMALS] + 1:
        raise DataError(WRONG_SIZE)
    distances, dynamics, cotangent = (
        np.ascontiguousarray(array, dtype=float) for array in (inputs.distances, inputs.dynamics, cotangent)
    )
    ends = np.cumsum(input_sizes(plan, of_slopes=True)).tolist()
    gradient = np.empty(ends[-1])
    _call(entry.backward, [plan, distances, dynamics, tape, cotangent, np.empty_like(tape), gradient])
    theta, *others = (gradient[start:end] for start, end in zip([0, *ends], ends, strict=False))
    return Inputs(theta.reshape(3, -1), *others)
